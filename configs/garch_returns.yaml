# A recurrence: in a GARCH(1, 1) model, each day's variance depends on the day before.
#
# The daily changes were simulated with a base of 0.1, a reaction of 0.25 and a persistence of 0.65.

target:
  data: returns.csv
  model: |
    base ~ half_normal(1)
    reaction ~ uniform(0, 1)
    persistence ~ uniform(0, 1 - reaction)
    v[0] = 1
    v[t] = base + reaction * change[t-1]^2 + persistence * v[t-1] for t in range(1, len(change))
    change ~ normal(0, sqrt(v))
method: auto
params:
  seed: 42
