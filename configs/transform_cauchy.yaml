# A Cauchy variable as the tangent of a uniform angle. It has quantiles, but no mean.

target: cauchy(0, 1)
method: transform
params:
  base:
    angle: uniform(-pi/2, pi/2)
  map:
    x: tan(angle)
  seed: 42
