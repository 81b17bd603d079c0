# Fails on purpose: importance sampling with a proposal that covers only one of two modes.
#
# The weights are nearly equal, the effective sample size is large and the standard error is tiny. Yet the
# estimated mean is 2.4, and the true mean is 1.8. The Pareto k diagnostic cannot detect this. The
# `missed_mass` check does, because it examines the target independently of the draws.

target: two_gaussians
method: importance
params:
  proposal: multivariate_normal([3, 3], [[1.2, -1], [-1, 1.2]])
  seed: 42
