# An exponential variable from a uniform one, by a transformation that you write yourself.
#
# The density that the transformation produces is derived from its Jacobian, and plotted over the target. With
# `--set "map.x=-log(1 - u) * 2"` the transformation is wrong, and the checks fail.

target: exponential(2)
method: transform
params:
  base:
    u: uniform(0, 1)
  map:
    x: -log(1 - u) / 2
  seed: 42
