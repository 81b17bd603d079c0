# The evidence is too unlikely for the first choice, likelihood weighting, so a second attempt is made.
target:
  network:
    fault: {states: ["yes", "no"], table: [0.0001, 0.9999]}
    alarm: {states: ["on", "off"], parents: [fault], table: {"yes": [0.9, 0.1], "no": [0.0001, 0.9999]}}
  evidence: {alarm: "on"}
method: auto
params: {iterations: 300, chains: 4, burn_in: 20, seed: 1}
