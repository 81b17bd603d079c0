"""Sampling methods: one file each, listed in `registry`, all advanced by `driver`."""
