# Adaptive rejection sampling, which builds its own envelope for a log-concave density of one variable.
#
# Tangents to the log density form the envelope. Each rejected point adds a tangent, so rejections soon become
# rare.

target:
  variables: {x: [0, inf]}
  log_density: 2*log(x) - x   # gamma(3), without its normalising constant
method: adaptive_rejection
params:
  points: [0.7, 7]            # where the first tangents touch; chosen automatically if left out
  seed: 42
