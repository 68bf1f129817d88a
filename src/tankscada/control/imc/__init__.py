"""Internal model control, and the PID settings that follow from it."""
