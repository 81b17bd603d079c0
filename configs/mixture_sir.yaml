# Sampling-importance-resampling: unweighted draws, picked from weighted proposals.
#
# Heavy points are picked many times, so the effective sample size is below `samples`.

target: two_gaussians
method: sir
params:
  proposal: student_t(5, 1, 3.5)
  iterations: 200000          # proposals
  samples: 20000
  resampling: systematic      # or multinomial
  seed: 42
