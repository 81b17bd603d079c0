# A smooth curve: a penalised spline, whose weights follow a random walk.
#
# The levels were simulated from 2 + sin(hour / 2) + 0.04 * hour, with noise of sd 0.25.

target:
  data: tide.csv
  model: |
    wiggle ~ half_normal(1)
    first ~ normal(2, 2)
    steps[11] ~ normal(0, wiggle)
    w[0] = first
    w[k] = w[k-1] + steps[k-1] for k in range(1, 12)
    curve = spline(hour, 12) @ w
    noise ~ half_normal(1)
    level ~ normal(curve, noise)
method: auto
params:
  seed: 42
report: [wiggle, noise]
figures:
  curves: {curve: hour}
