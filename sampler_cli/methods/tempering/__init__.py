"""Methods that reach a target through easier ones."""
