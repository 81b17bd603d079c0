target:
  network:
    rain: {states: ["yes", "no"], table: [0.2, 0.8]}
    hose: {states: ["on", "off"], parents: [rain], table: {"yes": [0.1, 0.9], "no": [0.5, 0.5]}}
    wet: {states: ["yes", "no"], parents: [rain, hose], table: {"no, off": [0, 1], default: [1, 0]}}
    slip: {states: ["yes", "no"], parents: [wet], table: {"yes": [0.6, 0.4], "no": [0.1, 0.9]}}
  evidence: {slip: "yes"}
method: gibbs
params: {iterations: 2048, thin: 16, burn_in: 20, chains: 32, seed: 1}
