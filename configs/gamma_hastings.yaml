# Metropolis-Hastings with an asymmetric proposal, whose steps are proportional to the current value.
#
# The Hastings correction allows for the asymmetry. The example `metropolis_uncorrected` shows what happens
# without it.

target: gamma(3, rate=2)
method: metropolis_hastings
params:
  proposal: lognormal(log(x), 0.8)   # x is the current value
  iterations: 20000
  chains: 4
  start: [1]
  seed: 42
