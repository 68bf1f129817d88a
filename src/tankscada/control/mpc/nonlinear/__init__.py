"""MPC on the process model itself."""
