"""Markov chain methods."""
