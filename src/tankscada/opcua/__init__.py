"""The OPC UA server.

asyncua supplies the secure channel, the binary types and the standard address space. The services
are answered here, since its own do not know the user, whole frames or a SQL history.
"""
