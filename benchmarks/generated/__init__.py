"""A study of how often a run is silently wrong, on small models that a grammar generates."""
