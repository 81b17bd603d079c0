# Why is the grass wet? Logic sampling simulates a Bayesian network and keeps the draws that fit the evidence.
#
# If you add `sprinkler: on` to the evidence, rain becomes less likely, because the sprinkler explains the wet
# grass. The acceptance rate is the probability of the evidence, so unlikely evidence wastes nearly every
# draw.

target:
  network:
    cloudy: {states: [yes, no], table: [0.5, 0.5]}
    sprinkler:
      states: [on, off]
      parents: [cloudy]
      table:
        yes: [0.1, 0.9]
        no: [0.5, 0.5]
    rain:
      states: [yes, no]
      parents: [cloudy]
      table:
        yes: [0.8, 0.2]
        no: [0.2, 0.8]
    grass:
      states: [wet, dry]
      parents: [sprinkler, rain]
      table:                  # a row for each combination of the parents' states, in any order
        on, yes: [0.99, 0.01]
        off, no: [0, 1]
        default: [0.9, 0.1]   # for all other combinations
  evidence: {grass: wet}
method: logic_sampling
params:
  seed: 42

quantities:
  both: sprinkler == on and rain == yes
