# Expectations by summing over a grid, which is very accurate in two dimensions but infeasible in ten.
#
# The errors are estimated by comparing with other grids. `sampler sweep mixture_grid` shows how they shrink
# as the grid gets finer.

target: two_gaussians
method: grid
params:
  points: 60                  # per axis
  range: [-8, 8]

quantities:
  lower_mode: x + y < 0

sweep:
  points: [10, 15, 20, 30, 60, 120]
