# Adaptive rejection sampling: no proposal and no M, for any log-concave density of one variable.
#
# Tangents to the log density form the envelope. Each rejected point adds one, so rejections soon stop.

target:
  variables: {x: [0, inf]}
  log_density: 2*log(x) - x   # gamma(3), without its constant
method: adaptive_rejection
params:
  points: [0.7, 7]            # the first tangents; leave it out to have them found
  seed: 42
