"""Methods whose points carry weights."""
