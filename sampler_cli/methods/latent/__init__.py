"""Methods that treat some unknowns as missing data."""
