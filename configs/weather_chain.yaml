# A finite Markov chain, analysed exactly and also simulated.

target:
  states: [sunny, cloudy, rainy]
  transition_matrix:          # row i holds the probabilities of moving from state i
    - [0.7, 0.2, 0.1]
    - [0.3, 0.4, 0.3]
    - [0.2, 0.3, 0.5]
method: markov_chain
params:
  seed: 42

quantities:
  dry: state != rainy
