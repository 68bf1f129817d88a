"""Monitored items, and how what they report is published."""
