target: {ising: {shape: [4, 4], coupling: 0.2}}
method: gibbs
params: {iterations: 4096, thin: 128, burn_in: 20, chains: 32, seed: 1}
