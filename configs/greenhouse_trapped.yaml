# Fails on purpose: a deterministic node traps Gibbs updates of one variable at a time.
#
# The watering stops exactly when the power or the pump fails, so it cannot change alone, and neither can the
# last of its causes. With `--set blocks=auto`, the default, the three are drawn together.

target:
  network: greenhouse.bif
  evidence: {plants: wilting, alarm: ringing}
method: gibbs
params:
  blocks: none
  iterations: 2000
  seed: 42
