"""Figures, each drawn from a stored run alone."""
