"""Runs work in other processes or on other machines, which never changes a number."""
