"""Linear models: transfer functions, sampling and stability."""
