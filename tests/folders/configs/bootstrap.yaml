target: {table: y.csv}
method: bootstrap
params: {statistic: mean(y), iterations: 8192, seed: 1}
