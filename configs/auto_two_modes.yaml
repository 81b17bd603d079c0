# Let the program choose: the data fit a and -a alike, and `method: auto` finds both.
#
# With `--set method=hmc --set start.a=2` the chains agree with each other, and `missed_mass` fails them.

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
