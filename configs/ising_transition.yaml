# The Ising model's phase transition: `sampler sweep ising_transition` shows the spins becoming ordered.
#
# On an infinite square lattice the transition is at a coupling of 0.4407. Above that, a chain very seldom
# reverses the sign of its magnetization, so only quantities that do not depend on the sign are reported.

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
