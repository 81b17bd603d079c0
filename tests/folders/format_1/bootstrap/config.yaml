name: bootstrap
target:
  table: inputs/y.csv
method: bootstrap
params:
  iterations: 8192
  seed: 1
  statistic: mean(y)
  level: 0.95
  interval: bca
figures:
  format: png
  dpi: 130
