# Lamps, some still burning when the test stops: censored lifetimes by Monte Carlo EM.
#
# The hours were generated from weibull(1.8, 900). The estimates named hours[...] are the imputed lifetimes.

target:
  data:
    hours: [264, 533, 1000, 1000, 497, 424, 566, 254, 900, 199, 578, 1000, 432, 1000, 623, 1000, 853, 1000, 452, 345]
  model: |
    shape ~ flat(lower=0)
    scale ~ flat(lower=0)
    hours ~ weibull(shape, scale, right_censored=hours == 1000)
method: mcem
params:
  estimate: [shape, scale]
  start: {shape: 1, scale: 500}
  seed: 42

quantities:
  median_life: scale * log(2)^(1 / shape)
