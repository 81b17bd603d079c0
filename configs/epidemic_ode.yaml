# An ODE: the SIR model of an epidemic among 1,000 people, fitted to counts of those who are ill.
#
# The counts were simulated with a transmission rate of 0.7 and a recovery rate of 0.25 a day.

target:
  data:
    day: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]
    ill: [10, 11, 43, 74, 137, 196, 287, 285, 240, 179, 131, 95, 60, 49, 41]
  model: |
    transmission ~ lognormal(log(0.5), 0.5)
    recovery ~ lognormal(log(0.2), 0.5)
    infections = transmission * S * I / 1000
    dS/dt = -infections
    dI/dt = infections - recovery * I
    S(0) = 998
    I(0) = 2
    ill ~ poisson(I(day))
method: auto
params:
  seed: 42

quantities:
  R0: transmission / recovery
  never_infected: S(100)
