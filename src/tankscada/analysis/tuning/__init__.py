"""PID settings for a plant: by rule, by a relay test or by search."""
