# It reaches its cap before it is precise enough.
target: gamma(3, 2)
method: hmc
params: {iterations: 256, burn_in: 60, chains: 4, seed: 1}
stop: {mcse: 0.02}
