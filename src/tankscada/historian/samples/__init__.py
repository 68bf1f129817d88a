"""How samples lie in the tables. `scans` is the way in and out."""
