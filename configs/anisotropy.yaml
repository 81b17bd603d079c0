# A long, thin ridge: no round step suits it. Compare the sizes with `sampler sweep anisotropy`.
#
# The ridge is 100 times longer than it is wide. A step that fits its width creeps along it, and one that fits
# its length is nearly always rejected. `auto` learns the ridge's shape in the burn-in.

target: multivariate_normal([0, 0], [[1, 0.9998], [0.9998, 1]])
method: metropolis_hastings
params:
  sigma_q: auto
  iterations: 5000
  seed: 42

sweep:
  sigma_q: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, auto]
