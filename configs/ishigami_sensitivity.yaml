# Which inputs matter? Sobol indices of the Ishigami function, in which c acts only together with a.
#
# The exact first-order indices are 0.314, 0.442 and 0, and the total ones are 0.558, 0.442 and 0.244.

target:
  model: |
    a ~ uniform(-pi, pi)
    b ~ uniform(-pi, pi)
    c ~ uniform(-pi, pi)
    y = sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)
method: sensitivity
params:
  output: y
  iterations: 8192
  seed: 42

expect:
  results.first_order.a: {value: 0.3139}
  results.total.c: {value: 0.2437}
