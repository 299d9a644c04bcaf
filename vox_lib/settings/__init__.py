"""params.yaml: its schema, its presets, and reading and editing it."""
