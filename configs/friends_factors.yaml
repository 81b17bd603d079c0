# Gibbs sampling of an undirected graphical model: four friends influence each other's choice of drink.

target:
  states:
    ana: [tea, coffee]
    ben: [tea, coffee]
    chen: [tea, coffee, water]
    dev: [tea, coffee]
  factors:                    # tables of weights; the first variable in `over` indexes the rows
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
