# A hidden Markov model: weekly counts of faults come from a calm state or a troubled one.
#
# The counts were simulated with rates of 2 and 9. The calm state stays with probability 0.88, and the other with 0.8.

target:
  data:
    faults: [0, 12, 12, 10, 11, 6, 9, 4, 2, 4, 1, 2, 2, 1, 2, 4, 0, 0, 4, 5, 1, 0, 0, 13, 9, 6, 10, 2, 4, 4,
             12, 6, 7, 0, 2, 13, 15, 13, 2, 4, 4, 3, 8, 2, 2, 0, 0, 3, 3, 2, 2, 3, 16, 11, 7, 12, 7, 2, 1, 10]
  model: |
    P[2, 2] ~ dirichlet(ones(2))
    rate[2] ~ gamma(2, 0.3, ordered=true)
    faults ~ hidden_markov([0.5, 0.5], P, poisson(rate[0]), poisson(rate[1]))
method: auto
params:
  seed: 42
