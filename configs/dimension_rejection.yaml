# The curse of dimension: in d variables, rejection sampling accepts a share 1.2^-d of its proposals.
#
# Compare several dimensions with `sampler sweep dimension_rejection`.

constants:
  d: 10
target: normal(zeros(d), 1)
method: rejection
params:
  proposal: normal(0, 1.2)    # only slightly wider than the target, in each of d variables
  M: 1.2^d
  iterations: 200000
  seed: 42

sweep:
  d: [1, 5, 10, 15, 20, 30, 40, 50]
