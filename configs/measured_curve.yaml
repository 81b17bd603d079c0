# A density that is a table: grain sizes drawn from a measured curve, with no formula.
#
# The density runs straight from each row of the file to the next, and need not be normalised. The data are
# generated: fine and coarse grains, with nothing between 3 and 3.75 mm. For counts in bins, write
# histogram(edges, counts).

target:
  distribution: tabulated(size, height)
  data: grain_sizes.csv
method: inverse_transform
params:
  iterations: 100000
  seed: 42

quantities:
  coarse: x > 3
  passes_sieve: interp(x, [0, 1, 2], [1, 0.8, 0])   # the share that a sieve lets through, from a second table
