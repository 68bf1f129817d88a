"""Deleting, giving space back, and backups."""
