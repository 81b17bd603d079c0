# Eight schools as it is naturally written, with a funnel that the sampler removes for itself.
#
# The data are from Rubin (1981). They say little about each school, so theta is sampled nearly non-centred.
# Divide the errors by 20, and it is left centred. With `--set reparameterize=off`, trajectories diverge.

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
  reparameterize: auto
  seed: 42
