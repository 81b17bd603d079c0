# Fails on purpose: a deterministic node traps a Gibbs sampler that updates one variable at a time.
#
# The watering stops exactly when the power or the pump fails. So the watering cannot change on its own, and
# neither can a cause that is the only one present. With `--set blocks=auto`, which is the default, the three
# variables are drawn jointly and the run passes.

target:
  network: greenhouse.bif
  evidence: {plants: wilting, alarm: ringing}
method: gibbs
params:
  blocks: none
  iterations: 2000
  seed: 42
