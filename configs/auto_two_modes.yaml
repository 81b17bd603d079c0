# `method: auto` on a posterior with two modes: the data fit a and -a equally well.
#
# With `--set method=hmc --set start.a=2`, all chains stay in one mode and agree with each other. The
# `missed_mass` check finds the other mode, and fails.

target:
  data:
    x: [0, 1, 2, 3, 4, 5]
    y: [1.2, 4.6, 9.3, 12.7, 17.4, 20.8]
  model: |
    a ~ normal(0.5, 2)
    b ~ normal(0, 5)
    noise ~ half_normal(1)
    y ~ normal(b + a^2 * x, noise)
method: auto
params:
  seed: 42

quantities:
  positive: a > 0
