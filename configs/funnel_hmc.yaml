# Fails on purpose: no single HMC step size suits both ends of a funnel, so trajectories diverge in its neck.
#
# Hierarchical models often have such funnels. With `--set reparameterize=auto`, this one is removed.

target: funnel
method: hmc
params:
  iterations: 100
  burn_in: 15                 # a longer burn-in shrinks the step size, and the chains then mix slowly instead
  seed: 42
