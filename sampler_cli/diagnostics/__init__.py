"""From draws to estimates, their Monte Carlo errors, and a verdict. It depends on the kind of draws only."""
