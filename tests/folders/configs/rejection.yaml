target: beta(30, 60)
method: rejection
params: {proposal: "uniform(-1, 2)", iterations: 65536, seed: 1}
