# Fails on purpose: in this form eight schools has a funnel, and trajectories diverge at its neck.
#
# The data are from Rubin (1981). `schools_hmc` has the mend.

target:
  data:
    effect: [28, 8, -3, 7, -1, 1, 18, 12]
    error: [15, 10, 16, 11, 9, 11, 10, 18]
  model: |
    mu ~ normal(0, 5)
    tau ~ half_cauchy(5)
    theta[8] ~ normal(mu, tau)
    effect ~ normal(theta, error)
method: hmc
params:
  iterations: 200
  seed: 42
