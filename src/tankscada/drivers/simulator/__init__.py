"""A process model with simulated instruments."""
