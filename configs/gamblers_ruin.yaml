# Fails on purpose: a chain with two absorbing states has no unique stationary distribution.
#
# A gambler bets 1 at a time, and stops on reaching 0 or 4. The simulated averages depend on the start, so the
# checks fail. The result `absorption` is exact. It gives the mean length of the game and the probability of
# ruin, for each starting amount.

constants:
  p: 18/37                    # the probability of winning a bet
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
