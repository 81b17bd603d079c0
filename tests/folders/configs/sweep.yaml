target: gamma(3, 2)
method: hmc
params: {iterations: 128, burn_in: 30, chains: 8, seed: 1}
sweep:
  target_acceptance: [0.7, 0.9]
