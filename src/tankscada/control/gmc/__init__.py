"""Generic model control."""
