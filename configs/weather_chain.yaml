# A finite Markov chain: its exact analysis, beside a simulation.

target:
  states: [sunny, cloudy, rainy]
  transition_matrix:          # row i holds the chances of going from state i
    - [0.7, 0.2, 0.1]
    - [0.3, 0.4, 0.3]
    - [0.2, 0.3, 0.5]
method: markov_chain
params:
  seed: 42

quantities:
  dry: state != rainy
