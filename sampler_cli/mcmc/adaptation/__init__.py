"""Adapters, which tune a kernel between the windows of the burn-in from the draws of all chains."""
