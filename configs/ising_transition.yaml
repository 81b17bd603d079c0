# The Ising model's phase transition. Run `sampler sweep ising_transition` to see order set in.
#
# On an endless square lattice that happens at a coupling of 0.4407. Beyond it a chain keeps the sign of its
# magnetization for ages, so only what does not depend on the sign is reported.

target:
  ising: {shape: [24, 24], coupling: 0.35, field: 0, periodic: true}
method: gibbs
params:
  iterations: 4000
  burn_in: 1000
  chains: 16
  seed: 42

report: [abs_magnetization, energy]
sweep:
  target.ising.coupling: [0.2, 0.3, 0.36, 0.4, 0.43, 0.46, 0.5, 0.6]
