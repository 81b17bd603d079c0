"""Numerical tools that know nothing of configs, targets or methods."""
