# A Poisson regression that fits badly: ticks on a cloth dragged through grass, by the grass's height in cm.
#
# The counts were simulated with a log mean of 0.3 + 0.035 * grass, and more spread than a Poisson's.
# Compare it with ticks_overdispersed by `sampler loo`.

target:
  data: ticks.csv
  model: |
    a ~ normal(1, 1)
    b ~ normal(0, 0.03)
    expected = exp(a + b * (grass - mean(grass)))
    ticks ~ poisson(expected)
method: auto
params:
  seed: 42

quantities:
  most_ticks: max(replicate(ticks))
report: [a, b, most_ticks]
