"""Data as users save it: CSV, TSV, Excel, JSON and BIF files, or typed into the config."""
