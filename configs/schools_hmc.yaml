# The eight schools model by Hamiltonian Monte Carlo, run until the effective sample size is 2,000.
#
# That is the default when `iterations` is left out. The data are from Rubin (1981). Writing theta as mu + tau
# * z is the non-centred form, which `schools_centred` leaves to the sampler.

target:
  data:
    effect: [28, 8, -3, 7, -1, 1, 18, 12]
    error: [15, 10, 16, 11, 9, 11, 10, 18]
  model: |
    mu ~ normal(0, 5)
    tau ~ half_cauchy(5)
    z[8] ~ normal(0, 1)
    theta = mu + tau * z
    effect ~ normal(theta, error)
method: hmc
params:
  seed: 42
