"""What is computed from a finished run without changing it: new quantities, predictions, cross-validation."""
