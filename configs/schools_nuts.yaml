# The eight schools model in its natural form, by the No-U-Turn sampler.
#
# The data are from Rubin (1981). Written like this the posterior is a funnel, so `nuts` reparameterises theta
# for itself. With `--set reparameterize=off`, trajectories diverge in the funnel's neck.

target:
  data:
    effect: [28, 8, -3, 7, -1, 1, 18, 12]
    error: [15, 10, 16, 11, 9, 11, 10, 18]
  model: |
    mu ~ normal(0, 5)
    tau ~ half_cauchy(5)
    theta[8] ~ normal(mu, tau)
    effect ~ normal(theta, error)
method: nuts
params:
  seed: 42
