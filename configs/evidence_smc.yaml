# Estimating a model's marginal likelihood by sequential Monte Carlo, from the prior to the posterior.
#
# The result log_z is the log of the marginal likelihood. To see how a vague prior lowers it, run
# `sampler sweep evidence_smc --param width --values 1,10,100`.

constants: {width: 10}
target:
  data: {y: [2.1, 3.4, 1.9, 2.8, 9.5, 3.1, 2.5]}
  model: |
    centre ~ normal(0, width)
    spread ~ half_normal(2)
    freedom ~ gamma(2, 0.1, lower=1)
    y ~ student_t(freedom, centre, spread)
method: smc
params:
  seed: 42
