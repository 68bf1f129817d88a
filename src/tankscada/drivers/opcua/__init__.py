"""A PLC, or anything else, behind an OPC UA server."""
