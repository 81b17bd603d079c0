# Fails on purpose: importance sampling with a proposal that covers only one of two modes.
#
# The weights are even, the effective sample size is large and the error is tiny, yet the mean is 2.4
# where the target's is 1.8. Pareto k cannot see that. A survey of the target does.

target: two_gaussians
method: importance
params:
  proposal: multivariate_normal([3, 3], [[1.2, -1], [-1, 1.2]])
  seed: 42
