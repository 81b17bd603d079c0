target: multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]])
method: hmc
params: {iterations: 256, burn_in: 300, chains: 8, seed: 1}
