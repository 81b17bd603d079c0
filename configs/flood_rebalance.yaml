# Floods are rare, so a model underestimates them. Does undersampling the ordinary days help?
#
# The table is simulated. The cross-validation needs `pip install ".[ml]"`. To see the trade-off between
# accuracy on the rare rows and on the rest, run `sampler sweep flood_rebalance --param M`.

target:
  table: river_flow.csv
method: rebalance
params:
  response: flow
  M: 10%                      # keep the rarest 10% of the rows, and undersample the rest
  seed: 42
