"""Linear MPC solved beforehand."""
