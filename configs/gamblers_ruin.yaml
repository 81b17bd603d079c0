# Fails on purpose: a chain with two absorbing states has no one long-run average.
#
# A gambler bets 1 at a time, and stops at 0 or 4. The simulation's averages depend on the start and are
# flagged, but `absorption` is exact: the mean length of the game and the chance of ruin, from each stake.

constants:
  p: 18/37                    # the chance of winning a bet
target:
  transition_matrix:
    - [1, 0, 0, 0, 0]
    - [1 - p, 0, p, 0, 0]
    - [0, 1 - p, 0, p, 0]
    - [0, 0, 1 - p, 0, p]
    - [0, 0, 0, 0, 1]
method: markov_chain
params:
  start: 2
  chains: 200
  iterations: 40
  burn_in: 0
  seed: 42
