# Likelihood weighting on a Bayesian network from a BIF file: why are the plants wilting?
#
# Compare `--set method=logic_sampling`, which discards nearly every draw, and `--set method=gibbs`.

target:
  network: greenhouse.bif
  evidence: {plants: wilting, alarm: ringing}
method: likelihood_weighting
params:
  seed: 42

quantities:
  hot_and_dry: temperature == '30+' and soil == dry
