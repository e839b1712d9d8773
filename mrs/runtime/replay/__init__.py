"""Playing recorded inputs in lockstep."""
