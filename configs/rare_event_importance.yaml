# A probability of 3 in 10 million, to half a percent, by aiming the proposal at the event.
#
# Direct sampling would need 100 billion draws for that. The proposal says little about the rest of the
# target, so `report` names the event alone.

target: normal(0, 1)
method: importance
params:
  proposal: normal(5, 1)
  iterations: 200000
  seed: 42

quantities:
  beyond: x > 5
report: [beyond]
