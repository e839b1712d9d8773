"""The aids. Each fills rows of residual (measured minus predicted), Jacobian and sigma, and says how many.

`mrs.nav.ekf.kernels` names each in one line.
"""
