"""PID, and dual mode, which ends in it."""
