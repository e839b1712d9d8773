"""The Earth, rotations, the Kalman update, and the compiling of formulas into kernels."""
