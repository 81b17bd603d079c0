# A failure probability from uncertain inputs: does the stress in a beam exceed its strength?
#
# The numbers are made up for the example. Nothing is observed, so each input is drawn from its distribution.

target:
  model: |
    load ~ gumbel(20, 3)                  # kN, at the middle of the span
    strength ~ lognormal(log(300), 0.08)  # MPa
    modulus ~ normal(160, 8, lower=0)     # cm^3
    span = 4                              # m
    stress = 1000 * load * span / 4 / modulus
method: ancestral
params:
  iterations: 1000000
  seed: 42

quantities:
  fails: stress > strength
expect:
  fails: {max: 0.001, max_mcse: 0.00005}
