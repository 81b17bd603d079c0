# Metropolis-Hastings on three states, where the chain's transition matrix can be computed exactly.

target:
  states: [low, middle, high]
  probabilities: [2, 3, 5]    # they need not sum to 1
method: metropolis_hastings
params:
  proposal_matrix:            # row i holds the probabilities of proposing each state from state i
    - [0.1, 0.8, 0.1]
    - [0.3, 0.3, 0.4]
    - [0.7, 0.2, 0.1]
  seed: 42
