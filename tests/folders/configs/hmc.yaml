target: gamma(3, 2)
method: hmc
params: {iterations: 256, burn_in: 60, chains: 8, seed: 1}
