"""The scan: read, scale, control, trip, alarm, write."""
