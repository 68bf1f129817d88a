"""MPC on the nonlinear model."""
