"""Back ends compute a graph's values for a batch of points."""
