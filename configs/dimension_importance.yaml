# The curse of dimension: in d variables, importance sampling's effective sample size falls as 1.05^-d.
#
# Compare several dimensions with `sampler sweep dimension_importance`.

constants:
  d: 10
target: normal(zeros(d), 1)
method: importance
params:
  proposal: normal(0, 1.2)
  iterations: 50000
  seed: 42

report: ["x[0]", log_z]

sweep:
  d: [1, 10, 20, 40, 60, 80, 100, 130]
