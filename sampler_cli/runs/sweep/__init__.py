"""Runs one config at several values of a setting, and compares the runs."""
