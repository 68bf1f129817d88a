"""Stored samples and events, raw or aggregated, as OPC UA Parts 11 and 13 have them."""
