"""The plant file: its schema, its loading and the presets."""
