# Rejection sampling of a density with two bumps, using a normal proposal.
#
# The envelope is M times the proposal density, and must lie above the target. The smallest valid M is 2.037.
# With M = 2.5, a share 1/M = 40% of the proposals is accepted. With `--set M=1.5` the envelope cuts into the
# target, and the checks fail.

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
