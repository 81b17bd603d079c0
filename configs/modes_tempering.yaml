# Parallel tempering on 25 separated modes, which an ordinary chain would not move between.
#
# The base is the distribution at the highest temperature, here a single wide Student t. The default base is
# fitted to the modes, and needs fewer temperatures. To see the same target without tempering, run
# `sampler run modes_tempering --set method=hmc --set "params={seed: 42}"`.

target: grid_of_modes
method: parallel_tempering
params:
  base: wide
  seed: 42
