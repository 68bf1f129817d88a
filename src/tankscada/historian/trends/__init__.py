"""What a trend shows of a span of time: its lines, its marks, and its samples as a table."""
