"""Data as users save it: CSV, TSV, JSON, or typed into the config."""
