# Data augmentation for genetic linkage, where the posterior is an average of beta distributions.
#
# The counts are Rao's, as used by Tanner and Wong (1987). The latent variable z is an unobserved part of the
# first count. Given z, theta has a beta distribution. If you delete `conditionals`, they are derived
# automatically.

target:
  data: {count: [125, 18, 20, 34]}
  model: |
    theta ~ uniform(0, 1)
    count ~ multinomial(197, [1/2 + theta/4, (1 - theta)/4, (1 - theta)/4, theta/4])
    z ~ binomial(125, theta / (2 + theta))
method: data_augmentation
params:
  latent: [z]
  conditionals: |
    z ~ binomial(125, theta / (2 + theta))
    theta ~ beta(z + 34 + 1, 18 + 20 + 1)
  seed: 42
