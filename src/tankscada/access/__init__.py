"""Users, roles and certificates."""
