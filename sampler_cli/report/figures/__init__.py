"""Figures. Each reads a stored run, and returns nothing if the run does not hold what it draws."""
