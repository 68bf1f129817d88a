"""The nodes that a client browses and reads."""
