# Rejection sampling of two Gaussians from a uniform square: how large must M be?
#
#   sampler run mixture_rejection
#   sampler sweep mixture_rejection --param M
#
# M q(x) covers the target once M reaches M* = 116.84. Below that more proposals are accepted (10.09% at
# M = 0.1, 3.79% at 10), but the peaks are cut off and the two modes get nearly equal weight. Above it
# the draws are exact, and only 1/M of the proposals are kept.

target: two_gaussians
method: rejection
params:
  proposal: uniform(-10, 10)  # for each of x and y
  M: 200                      # `auto` uses M*
  iterations: 1000000         # proposals
  seed: 42

quantities:
  lower_mode: x + y < 0       # exactly 0.1998

sweep:
  M: [0.1, 1, 10, 50, 120, 200, 500, 1000]
