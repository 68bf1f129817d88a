"""A gateway's records on their way from its scan to its database."""
