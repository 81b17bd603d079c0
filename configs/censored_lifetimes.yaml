# Monte Carlo EM for censored lifetimes: some lamps are still working when the test ends.
#
# The hours were simulated from weibull(1.8, 900), and the test ended at 1000 hours. The estimates named
# hours[...] are the imputed lifetimes of the lamps that were still working.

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
