"""The model language: statements and data become unknowns and the factors of a log density."""
