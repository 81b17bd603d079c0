"""Methods that resample the rows of a table."""
