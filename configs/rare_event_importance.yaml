# Importance sampling of a rare event: a probability of 3 in 10 million, with a relative error of 0.5%.
#
# Direct sampling would need over 100 billion draws for that precision. The proposal is centred on the event
# and says little about the rest of the target, so `report` lists only the event.

target: normal(0, 1)
method: importance
params:
  proposal: normal(5, 1)
  iterations: 200000
  seed: 42

quantities:
  beyond: x > 5
report: [beyond]
