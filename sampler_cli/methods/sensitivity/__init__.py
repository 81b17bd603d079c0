"""Variance-based sensitivity analysis: how much of an output's variance each input explains."""
