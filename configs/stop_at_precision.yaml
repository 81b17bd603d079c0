# Runs for as long as it takes to know each mean to 0.02, and the lower mode's share to 2% of itself.
target: two_gaussians
method: metropolis_hastings
params:
  sigma_q: 6
  iterations: 500000          # the cap: reaching it first fails the `stop` check
  seed: 1
quantities:
  lower_mode: x + y < 0
stop:
  mcse: 0.02
  relative_mcse: {lower_mode: 0.02}
