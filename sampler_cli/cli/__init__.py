"""The commands. Each parses, calls, prints and exits, and imports the heavy parts only when it runs."""
