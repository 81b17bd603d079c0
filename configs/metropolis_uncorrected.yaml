# Fails on purpose: the Metropolis rule with an asymmetric proposal settles on the wrong distribution.
#
# The chains mix well and agree with each other, yet their mean is 1.0 where the target's is 1.5.
# --set method=metropolis_hastings mends it.

target: gamma(3, rate=2)
method: metropolis
params:
  proposal: lognormal(log(x), 0.8)
  iterations: 20000
  chains: 4
  start: [1]
  seed: 42
