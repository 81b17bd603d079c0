# Counts with extra zeros: some visitors to a lake catch nothing because they never fish.
#
# The catches were simulated at 0.9 fish an hour, with a chance of 0.35 that a visitor does not fish.

target:
  data:
    hours: [1, 2, 1, 4, 6, 1, 4, 5, 5, 3, 2, 4, 3, 5, 4, 1, 5, 2, 4, 3, 1, 4, 6, 3, 4, 2, 3, 1, 5, 3, 3, 6, 3, 1, 5, 4]
    fish: [0, 3, 0, 3, 2, 0, 0, 7, 4, 4, 3, 6, 2, 2, 0, 0, 0, 0, 2, 0, 2, 0, 3, 0, 3, 2, 0, 0, 6, 3, 2, 0, 2, 3, 0, 3]
  model: |
    never ~ beta(1, 1)
    rate ~ lognormal(0, 1)
    fish ~ zero_inflated(never, poisson(rate * hours))
method: auto
params:
  seed: 42
