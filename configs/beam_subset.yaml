# A failure that is too rare to count directly: a beam breaks, or it sags too far.
#
# The numbers are made up for the example. Each side of the `or` gets levels of its own, and the run goes on
# until the probability has a relative error of 8%.

target:
  model: |
    load ~ gumbel(20, 2)                     # kN, at the middle of the span
    strength ~ lognormal(log(400), 0.08)     # MPa
    modulus ~ normal(160, 8, lower=0)        # cm^3
    stiffness ~ lognormal(log(3400), 0.15)   # kN m^2
    span = 4                                 # m
    stress = 1000 * load * span / 4 / modulus
    sag = load * span^3 / 48 / stiffness     # m
method: subset_simulation
params:
  event: stress > strength or sag > 0.028
  seed: 42

expect:
  results.probability: {max: 0.00001}
