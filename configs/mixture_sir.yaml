# Sampling-importance-resampling, which picks unweighted draws from weighted proposals.
#
# Points with large weights are picked many times, so the effective sample size is below `samples`.

target: two_gaussians
method: sir
params:
  proposal: student_t(5, 1, 3.5)
  iterations: 200000          # proposals
  samples: 20000
  resampling: systematic      # or multinomial
  seed: 42
