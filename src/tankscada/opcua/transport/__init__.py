"""Connections: the secure channel, its endpoints, and the checks of who is at the other end."""
