# Why is the grass wet? Logic sampling runs a Bayesian network forwards and keeps the draws that fit.
#
# Add `sprinkler: on` to the evidence, and see it explain the rain away. The acceptance rate is the
# probability of the evidence, so unlikely evidence wastes nearly every draw.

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
      table:                  # a row for each setting of the parents, in any order
        on, yes: [0.99, 0.01]
        off, no: [0, 1]
        default: [0.9, 0.1]   # for the rest
  evidence: {grass: wet}
method: logic_sampling
params:
  seed: 42

quantities:
  both: sprinkler == on and rain == yes
