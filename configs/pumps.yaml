# Pump failures: Gibbs sampling with conditionals that you write, each checked against the joint density.
#
# The failure counts and operating times, in thousands of hours, are from Gaver and O'Muircheartaigh (1987).
# The model is that of Gelfand and Smith (1990). If you make a conditional wrong, a check fails and names it.
# If you delete `conditionals`, they are derived automatically.

target:
  data:
    failures: [5, 1, 5, 14, 3, 19, 1, 1, 4, 22]
    time: [94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.048, 1.048, 2.096, 10.48]
  model: |
    beta ~ gamma(0.01, rate=1)
    lambda[10] ~ gamma(1.802, rate=beta)
    failures ~ poisson(lambda * time)
method: gibbs
params:
  conditionals: |
    lambda ~ gamma(failures + 1.802, rate=time + beta)
    beta ~ gamma(10*1.802 + 0.01, rate=1 + sum(lambda))
  iterations: 3000
  seed: 42
