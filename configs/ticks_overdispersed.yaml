# A negative binomial regression, for counts that vary more than a Poisson's: ticks by the height of the grass.
#
# The counts were simulated with a log mean of 0.3 + 0.035 * grass, and a dispersion of 2.

target:
  data: ticks.csv
  model: |
    a ~ normal(1, 1)
    b ~ normal(0, 0.03)
    dispersion ~ lognormal(1, 1)
    expected = exp(a + b * (grass - mean(grass)))
    ticks ~ negative_binomial(expected, dispersion)
method: auto
params:
  seed: 42

quantities:
  most_ticks: max(replicate(ticks))
report: [a, b, dispersion, most_ticks]
