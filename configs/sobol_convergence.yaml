# Quasi-Monte Carlo: evenly spread points make the error fall faster than the 1/√n of independent ones.
#
# Compare the designs with `sampler sweep sobol_convergence`, and look at its figure `errors`.

target:
  model: |
    x[4] ~ uniform(0, 1)
method: ancestral
params:
  design: sobol
  iterations: 65536
  seed: 42

quantities:
  f: exp(sum(x))
report: [f]
expect:
  f: {mean: (e - 1)^4}

sweep:
  iterations: [1024, 4096, 16384, 65536, 262144]
  design: [random, latin_hypercube, sobol]
