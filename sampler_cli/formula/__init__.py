"""The formula language: text is parsed to a syntax tree, built into a graph, and run by a back end."""
