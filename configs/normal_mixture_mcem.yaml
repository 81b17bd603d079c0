# Fitting a normal mixture by Monte Carlo EM: the lengths of fish from two age groups.
#
# The lengths were simulated from normal(20, 2) and normal(28, 2.5), with 65% from the latter. The estimate of
# each older[...] is the probability that this fish belongs to the second group.

target:
  data:
    length: [21.0, 27.2, 20.1, 18.1, 30.0, 26.0, 28.3, 27.7, 22.3, 28.6, 34.4, 20.7, 31.7, 22.9, 17.6, 26.5,
             17.9, 22.3, 30.9, 19.3, 24.7, 25.6, 26.0, 28.1, 29.6, 33.1, 27.5, 18.4, 28.4, 32.4,
             29.9, 18.8, 25.3, 20.4, 26.0, 17.5, 29.6, 27.2, 26.9, 21.5]
  model: |
    share ~ uniform(0, 1)
    mu[2] ~ flat(ordered=true)
    sigma[2] ~ flat(lower=0)
    older[len(length)] ~ bernoulli(share)
    length ~ normal(mu[older], sigma[older])
method: mcem
params:
  estimate: [share, mu, sigma]
  start: {share: 0.5, mu: [22, 26], sigma: [4, 4]}
  seed: 42
