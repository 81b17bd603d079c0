# Rejection sampling of two Gaussians with a uniform proposal: how large must M be?
#
#   sampler run mixture_rejection
#   sampler sweep mixture_rejection --param M
#
# The envelope, M times the proposal density, lies above the target if M is at least M* = 116.84. A smaller M
# accepts more proposals (10.09% at M = 0.1, and 3.79% at 10), but it cuts off the peaks, and the two modes
# get nearly equal shares of the draws. With a larger M the draws are exact, but only a share 1/M of the
# proposals is accepted.

target: two_gaussians
method: rejection
params:
  proposal: uniform(-10, 10)  # for each of x and y
  M: 200                      # `auto` uses M*
  iterations: 1000000         # proposals
  seed: 42

quantities:
  lower_mode: x + y < 0       # the true probability is 0.1998

sweep:
  M: [0.1, 1, 10, 50, 120, 200, 500, 1000]
