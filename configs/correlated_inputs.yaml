# Correlated inputs: high rivers and high tides tend to come together, which makes a flood more likely.
#
# The numbers are made up. See how the risk grows with the correlation with `sampler sweep correlated_inputs`.

constants:
  rho: 0.6
target:
  model: |
    river ~ gumbel(2, 0.4)   # m
    surge ~ weibull(2, 0.8)  # m
    level = river + surge
  rank_correlations: [[river, surge, rho]]
method: ancestral
params:
  design: sobol
  iterations: 131072
  seed: 42

quantities:
  floods: level > 5.5

sweep:
  rho: [0, 0.3, 0.6, 0.9]
