# Correlated normal draws by the Box-Muller method.
#
# The polar form keeps only the uniform pairs that fall inside a disc, which is a share π/4 of them. The basic
# form keeps every pair, but has to compute a sine and a cosine.

target: multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]])
method: box_muller
params:
  form: polar                 # or basic
  seed: 42
