"""Model predictive control: linear, explicit and nonlinear."""
