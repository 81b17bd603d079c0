"""Turns draws into estimates, their Monte Carlo errors, and the checks that suit their kind."""
