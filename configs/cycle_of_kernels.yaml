# Two updates applied in turn: Gibbs for a mean, and Metropolis-Hastings for a standard deviation.
#
# The eight measurements are made up.

target:
  data:
    y: [4.9, 5.6, 4.2, 5.1, 6.3, 5.4, 4.7, 5.8]
  model: |
    mu ~ normal(0, 10)
    sigma ~ half_cauchy(2)
    y ~ normal(mu, sigma)
method: kernel_cycle
params:
  kernels:
    - {method: gibbs, variables: [mu]}
    - {method: metropolis_hastings, variables: [sigma]}
  iterations: 3000
  seed: 42
