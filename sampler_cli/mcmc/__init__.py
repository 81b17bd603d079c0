"""The parts from which Markov chain and particle methods are built. Nothing here addresses the user."""
