# An ensemble of walkers on a curved ridge. It needs no gradient, and runs until it reaches `ess`.
#
# The mean of y is exactly 1.

target:
  model: |
    x ~ normal(0, 1)
    y ~ normal(x^2, 0.5)
method: ensemble
params:
  seed: 42
