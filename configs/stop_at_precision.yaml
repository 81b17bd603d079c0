# A run that stops at a given precision instead of after a fixed number of iterations.
#
# It continues until each mean has a Monte Carlo standard error of at most 0.02, and the probability of the
# lower mode has a relative error of at most 2%.

target: two_gaussians
method: metropolis_hastings
params:
  sigma_q: 6
  iterations: 500000          # the maximum; if the run reaches it first, the `stop` check fails
  seed: 1
quantities:
  lower_mode: x + y < 0
stop:
  mcse: 0.02
  relative_mcse: {lower_mode: 0.02}
