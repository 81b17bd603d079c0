name: mcem
target:
  data:
    count: [125, 18, 20, 34]
  model: |
    theta ~ uniform(0, 1)
    count ~ multinomial(197, [1/2 + theta/4, (1 - theta)/4, (1 - theta)/4, theta/4])
    z ~ binomial(125, theta / (2 + theta))
method: mcem
params:
  iterations: 500
  seed: 1
  estimate: [theta]
  tolerance: 0.1
  samples: 2000000
  chains: 16
  burn_in: 50
  start:
    theta: 0.3
figures:
  format: png
  dpi: 130
