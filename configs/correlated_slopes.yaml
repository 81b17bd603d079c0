# A mixed model with correlated intercepts and slopes: do seedlings that start taller also grow faster?
#
# The data were simulated with sds of 3 and 1, a correlation of 0.6, and a growth of 4 - 0.03 * shade a week.

target:
  data: seedlings.csv
  model: |
    start ~ normal(10, 10)
    growth ~ normal(0, 5)
    shading ~ normal(0, 0.1)
    s[2] ~ half_normal(5)
    R ~ lkj(2, eta=2)
    u[levels(plant), 2] ~ multivariate_normal(zeros(2), sd=s, correlation=R)
    noise ~ half_normal(2)
    height ~ normal(start + u[plant, 0] + (growth + shading * shade + u[plant, 1]) * week, noise)
method: auto
params:
  seed: 42
report: [start, growth, shading, s, R, noise]
