# Metropolis-Hastings on two separated Gaussians: how long should a step be?
#
#   sampler run mixture_metropolis
#   sampler sweep mixture_metropolis --param sigma_q
#
# Short steps are nearly all accepted (89% at sigma_q = 0.1), but a chain stays in the first mode that it
# finds. Long steps cross between the modes, but few are accepted (1.25% at 10). A step of 10 is often
# recommended for this target, but the sweep shows that 5 to 7 is better. It then takes 120 to 130 steps to
# get the equivalent of one independent draw, compared with about 200.

target: two_gaussians         # weights 0.2 and 0.8, at (-3, -3) and (3, 3)
method: metropolis_hastings
params:
  sigma_q: 10                 # the standard deviation of each step; `auto` tunes it during the burn-in
  iterations: 50000           # per chain, after the burn-in
  burn_in: 2000
  chains: 16
  start: [-9, 9]              # far from both modes; leave it out to start the chains around the modes
  seed: 42                    # leave it out for a random seed

quantities:                   # further formulas whose means are estimated
  lower_mode: x + y < 0       # the true probability is 0.1998

sweep:
  sigma_q: [0.1, 1, 2, 5, 7, 10, 20, 50]
