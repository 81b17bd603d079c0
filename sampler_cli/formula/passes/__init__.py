"""Passes answer questions about a graph, or rewrite it into another graph."""
