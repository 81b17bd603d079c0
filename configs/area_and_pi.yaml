# Estimating π and an area from random points in a square.
#
# The share of the points that fall inside a shape, times the area of the square, estimates the area of the
# shape. One more correct digit takes 100 times as many points, as `sampler sweep area_and_pi` shows.

target:
  variables: {x: [-1, 1], y: [-1, 1]}
  density: 1/4
method: transform
params:
  base:
    u: uniform(0, 1)
    v: uniform(0, 1)
  map:
    x: 2*u - 1
    y: 2*v - 1
  iterations: 1000000
  seed: 42

quantities:
  in_disc: x^2 + y^2 < 1
  disc_area: 4 * in_disc
  astroid_area: 4 * (abs(x)^(2/3) + abs(y)^(2/3) < 1)
report: [in_disc, disc_area, astroid_area]
expect:
  disc_area: {mean: pi}
  astroid_area: {mean: 3*pi/8}

sweep:
  iterations: [1000, 10000, 100000, 1000000]
