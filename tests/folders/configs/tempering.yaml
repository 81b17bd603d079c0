target: two_bumps
method: parallel_tempering
params: {temperatures: 3, iterations: 256, burn_in: 60, chains: 8, seed: 1}
