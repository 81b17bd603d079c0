# Genetic linkage: maximum likelihood by Monte Carlo EM, with a standard error by Louis's method.
#
# The counts are Rao's, as used by Dempster, Laird and Rubin (1977). The first class has probability 1/2 +
# theta/4, and the latent variable z counts the part of it that has probability theta/4. The maximum
# likelihood estimate is 0.6268, with standard error 0.0515.

target:
  data: {count: [125, 18, 20, 34]}
  model: |
    theta ~ uniform(0, 1)
    count ~ multinomial(197, [1/2 + theta/4, (1 - theta)/4, (1 - theta)/4, theta/4])
    z ~ binomial(125, theta / (2 + theta))
method: mcem
params:
  estimate: [theta]
  start: {theta: 0.1}
  seed: 42

quantities:
  recombination: 1 - sqrt(theta)
