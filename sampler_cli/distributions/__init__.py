"""Probability distributions, written as formula graphs so that their parameters can be formulas."""
