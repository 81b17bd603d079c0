name: ising
target:
  ising:
    shape: [4, 4]
    coupling: 0.2
method: gibbs
params:
  iterations: 4096
  seed: 1
  burn_in: 20
  chains: 32
  thin: 128
  scan: systematic
figures:
  format: png
  dpi: 130
