# A conjugate update, a slice update and an ARMS update.
target:
  model: |
    a ~ normal(0, 2)
    b ~ gamma(3, 2)
    c ~ logistic(1, 1)
    y ~ normal(a, 1)
  data: {y: [1, 2]}
method: gibbs
params: {updates: {b: slice, c: arms}, iterations: 717, thin: 3, burn_in: 50, chains: 4, seed: 1}
