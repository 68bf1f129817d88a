"""From [diagram] to what the page draws: symbols laid out and piped, or an SVG made safe."""
