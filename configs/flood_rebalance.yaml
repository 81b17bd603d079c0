# Floods are rare, so a model underrates them. Thin out the ordinary days, and measure whether it helps.
#
# The table is generated. The test needs the `ml` extra. `sampler sweep flood_rebalance --param M` shows the
# trade between the rare rows and the rest.

target:
  table: river_flow.csv
method: rebalance
params:
  response: flow
  M: 10%                      # the rarest tenth of the rows is kept whole
  seed: 42
