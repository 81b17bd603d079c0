target:
  data: {count: [125, 18, 20, 34]}
  model: |
    theta ~ uniform(0, 1)
    count ~ multinomial(197, [1/2 + theta/4, (1 - theta)/4, (1 - theta)/4, theta/4])
    z ~ binomial(125, theta / (2 + theta))
method: mcem
params: {estimate: [theta], start: {theta: 0.3}, tolerance: 0.1, chains: 16, seed: 1}
