# Metropolis-Hastings with an asymmetric proposal: steps that scale with a positive variable.
#
# The Hastings correction makes up for the asymmetry. metropolis_uncorrected shows what happens without it.

target: gamma(3, rate=2)
method: metropolis_hastings
params:
  proposal: lognormal(log(x), 0.8)   # x is the current value
  iterations: 20000
  chains: 4
  start: [1]
  seed: 42
