# Four friends round a table choose a drink: Gibbs sampling of an undirected model.

target:
  states:
    ana: [tea, coffee]
    ben: [tea, coffee]
    chen: [tea, coffee, water]
    dev: [tea, coffee]
  factors:                    # weights, nested in the order of `over`
    - {over: [ana, ben], table: [[5, 1], [1, 5]]}
    - {over: [ben, chen], table: [[4, 1, 2], [1, 4, 2]]}
    - {over: [chen, dev], table: [[3, 1], [1, 3], [1, 1]]}
    - {over: [dev, ana], table: [[1, 6], [6, 1]]}
    - {over: [ana], table: [2, 1]}
  evidence: {dev: tea}
method: gibbs
params:
  iterations: 3000
  seed: 42

quantities:
  agree: ana == ben
