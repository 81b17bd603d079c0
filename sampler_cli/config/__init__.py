"""Reading a config: YAML with line numbers, overrides, and the typed schema."""
