"""Targets: what is to be sampled, and what is known about it exactly."""
