"""What the sensors do not show: states, disturbances and heat release."""
