target:
  data:
    effect:
    - 28
    - 8
    - -3
    - 7
    - -1
    - 1
    - 18
    - 12
    error:
    - 15
    - 10
    - 16
    - 11
    - 9
    - 11
    - 10
    - 18
  model: 'mu ~ normal(0, 5)

    tau ~ half_cauchy(5)

    z[8] ~ normal(0, 1)

    theta = mu + tau * z

    effect ~ normal(theta, error)

    '
method: hmc
params:
  seed: 1
  chains: 4
  iterations: 10
  burn_in: 10
