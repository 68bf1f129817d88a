"""Alarms sent to people: by email, chat or a webhook."""
