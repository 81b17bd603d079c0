# An exponential variable from a uniform one, by a map that you write yourself.
#
# The density that the map really gives is derived from its Jacobian and drawn over the target.
# Try --set "map.x=-log(1 - u) * 2" to see a wrong map caught.

target: exponential(2)
method: transform
params:
  base:
    u: uniform(0, 1)
  map:
    x: -log(1 - u) / 2
  seed: 42
