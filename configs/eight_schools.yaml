# Eight schools, a hierarchical model with its data in the config: how much does coaching raise test scores?
#
# The effects and their standard errors are from Rubin (1981), "Estimation in parallel randomized
# experiments". Writing theta as mu + tau * z is the non-centred form. A random walk needs it, to avoid a narrow
# funnel at small tau. The methods `nuts` and `auto` do not: see `schools_centred`.

target:
  data:
    school: [A, B, C, D, E, F, G, H]
    y: [28, 8, -3, 7, -1, 1, 18, 12]
    sigma: [15, 10, 16, 11, 9, 11, 10, 18]
  model: |
    mu ~ normal(0, 5)
    tau ~ half_cauchy(5)
    z[levels(school)] ~ normal(0, 1)
    theta = mu + tau * z
    y ~ normal(theta[school], sigma)
method: metropolis_hastings
params:
  seed: 42

quantities:
  a_beats_c: theta[A] > theta[C]
report: [mu, tau, theta, a_beats_c]
