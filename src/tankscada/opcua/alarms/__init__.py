"""The journal's events and the alarms, as OPC UA Part 9 has them."""
