# Rejection sampling of two bumps under a normal envelope.
#
# The least valid bound is M* = 2.037. With M = 2.5, 1/M = 40% of the proposals are accepted.
# Try --set M=1.5 to see the envelope cut into the target, and the checks catch it.

target: two_bumps             # (0.3*exp(-(x-0.3)^2) + 0.7*exp(-(x-2)^2/0.3)) / 1.2113
method: rejection
params:
  proposal: normal(1.4, 1.2)
  M: 2.5
  iterations: 100000          # proposals; use `samples` to ask for a number of draws instead
  seed: 42

figures:
  bins: 150

sweep:
  M: [0.5, 1, 1.5, 2.04, 2.5, 5, 10, 25]
