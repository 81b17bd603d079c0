name: rejection
target: beta(30, 60)
method: rejection
params:
  iterations: 65536
  seed: 1
  proposal: uniform(-1, 2)
  M: auto
figures:
  format: png
  dpi: 130
