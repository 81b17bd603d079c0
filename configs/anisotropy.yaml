# Metropolis-Hastings on a long, thin ridge, where no single step size works in every direction.
#
# The ridge is 100 times as long as it is wide. A step that suits its width moves along it very slowly, and a
# step that suits its length is nearly always rejected. `sigma_q: auto` estimates the covariance during the
# burn-in. Compare the step sizes with `sampler sweep anisotropy`.

target: multivariate_normal([0, 0], [[1, 0.9998], [0.9998, 1]])
method: metropolis_hastings
params:
  sigma_q: auto
  iterations: 5000
  seed: 42

sweep:
  sigma_q: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, auto]
