"""The shared vocabulary: tags, quality, frames, commands, units and clocks."""
