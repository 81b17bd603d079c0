target: gamma(3, 2)
method: hmc
params: {burn_in: 30, chains: 8, seed: 1}
sweep:
  iterations: [96, 384, 128]
