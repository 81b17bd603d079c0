"""The probabilities of rare events, by subset simulation."""
