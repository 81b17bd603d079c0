# Correlated normal draws by the Box-Muller method.
#
# The polar form keeps the π/4 of its uniform pairs that fall in a disc. The basic form keeps all of them,
# and pays with a sine and a cosine.

target: multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]])
method: box_muller
params:
  form: polar                 # or basic
  seed: 42
