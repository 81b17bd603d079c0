# A transformation in two dimensions, from two normal variables to a banana-shaped distribution.

target:
  variables: [x, y]
  log_density: -x^2/2 - 2*(y - x^2/2)^2
method: transform
params:
  base:
    a: normal(0, 1)
    b: normal(0, 1)
  map:
    x: a
    y: x^2/2 + b/2            # a formula may use those above it
  seed: 42
