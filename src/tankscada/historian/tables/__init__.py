"""Logs in files: one reader for import and analysis, and export."""
