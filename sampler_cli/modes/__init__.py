"""Finds a target's modes, and what rests on them: an approximation of it, and points to start from."""
