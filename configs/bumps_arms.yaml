# Adaptive rejection Metropolis sampling (ARMS), for a density that is not log-concave.

target: two_bumps
method: arms
params:
  iterations: 1000
  burn_in: 200
  seed: 42
