"""Reads the text of formulas and models into syntax trees."""
