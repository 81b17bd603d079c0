# An ordinal response, given as a table of counts: does a drug lessen pain?
#
# The counts were simulated for 60 patients in each arm, with effects of -0.6 and -1.4 on the log odds.

target:
  data:
    arm: [placebo, placebo, placebo, placebo, low, low, low, low, high, high, high, high]
    pain: [none, mild, moderate, severe, none, mild, moderate, severe, none, mild, moderate, severe]
    patients: [12, 24, 16, 8, 17, 18, 12, 13, 30, 20, 6, 4]
  levels:
    arm: [placebo, low, high]
    pain: [none, mild, moderate, severe]
  model: |
    cutpoints[3] ~ normal(0, 3, ordered=true)
    effect[levels(arm)] ~ normal(0, 2, reference=placebo)
    pain ~ ordered_logistic(effect[arm], cutpoints, weights=patients)
method: auto
params:
  seed: 42

quantities:
  high_beats_low: effect[high] < effect[low]
