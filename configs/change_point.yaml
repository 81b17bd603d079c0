# Gibbs sampling of a change point: in which week did the rate of faults drop?
#
# The counts are simulated, with a rate of 5 before week 24 and of 2 from then on. The conditional
# distributions are derived automatically.

target:
  data:
    faults: [3, 3, 6, 8, 5, 4, 4, 1, 5, 4, 3, 2, 3, 3, 3, 1, 5, 7, 2, 9,
             5, 3, 4, 3, 0, 0, 2, 2, 1, 1, 0, 4, 2, 1, 4, 2, 2, 2, 3, 3,
             1, 1, 2, 1, 4, 3, 1, 4, 1, 4, 1, 2, 2, 1, 2, 1, 2, 0, 0, 2]
  model: |
    change ~ discrete_uniform(1, len(faults) - 1)
    before ~ gamma(1, 0.2)
    after ~ gamma(1, 0.2)
    week = arange(len(faults))
    faults ~ poisson(where(week < change, before, after))
method: gibbs
params:
  iterations: 2000
  chains: 8
  burn_in: 200
  seed: 42
