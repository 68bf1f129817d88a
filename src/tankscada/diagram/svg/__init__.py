"""The user's own SVG: read, cut down to what only draws, and bound to tags."""
