# Expectations by summing over a grid: very accurate in two dimensions, and hopeless in ten.
#
# The errors come from comparing with other grids. `sampler sweep mixture_grid` shows them shrink.

target: two_gaussians
method: grid
params:
  points: 60                  # per axis
  range: [-8, 8]

quantities:
  lower_mode: x + y < 0

sweep:
  points: [10, 15, 20, 30, 60, 120]
