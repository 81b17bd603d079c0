"""Turns a config's other forms into the usual one, so that nothing later meets them."""
