# A hierarchical logistic regression from a CSV file: passing an exam, by school and hours of study.
#
# The rows are simulated, with a slope of 0.4 and school effects of mean 0.3 and sd 0.8.

target:
  data: exam_results.csv      # columns: school (text), hours, passed (yes or no)
  model: |
    slope ~ normal(0, 1)
    mu ~ normal(0, 1.5)
    tau ~ half_normal(1)
    z[levels(school)] ~ normal(0, 1)
    effect = mu + tau * z
    passed ~ bernoulli(logit=effect[school] + slope * (hours - 5))
method: metropolis_hastings
params:
  iterations: 6000
  seed: 42

quantities:
  chance_in_lima_after_8_hours: expit(effect[Lima] + slope * 3)
report: [slope, mu, tau, effect, chance_in_lima_after_8_hours]
