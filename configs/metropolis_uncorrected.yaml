# Fails on purpose: without the Hastings correction, an asymmetric proposal gives the wrong distribution.
#
# The chains mix well and agree with each other, yet their mean is 1.0 and the true mean is 1.5. The fix is
# `--set method=metropolis_hastings`.

target: gamma(3, rate=2)
method: metropolis
params:
  proposal: lognormal(log(x), 0.8)
  iterations: 20000
  chains: 4
  start: [1]
  seed: 42
