# Wilting plants and a ringing alarm: likelihood weighting on a network from a BIF file.
#
# Try `--set method=logic_sampling`, which discards nearly every draw, and `--set method=gibbs`.

target:
  network: greenhouse.bif
  evidence: {plants: wilting, alarm: ringing}
method: likelihood_weighting
params:
  seed: 42

quantities:
  hot_and_dry: temperature == '30+' and soil == dry
