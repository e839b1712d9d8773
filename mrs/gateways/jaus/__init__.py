"""The Global Pose Sensor and the Velocity State Sensor of JAUS, in the SAE and the RA 3.3 dialect."""
