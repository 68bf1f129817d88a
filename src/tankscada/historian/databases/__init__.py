"""SQLite and PostgreSQL: connecting, failing, and moving numbers. Nothing here knows the tables."""
