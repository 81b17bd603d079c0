# Twenty-five modes that no single chain would cross: parallel tempering from one wide bump.
#
# Compare `--set method=hmc --set base=`. The default base is fitted to the modes, and needs fewer rungs.

target: grid_of_modes
method: parallel_tempering
params:
  base: wide
  seed: 42
