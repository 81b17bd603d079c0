# Fails on purpose: no one step size suits both ends of a funnel, and trajectories diverge in its neck.
#
# Hierarchical models make such funnels. `schools_hmc` shows the way to write one without it.

target: funnel
method: hmc
params:
  iterations: 100
  burn_in: 15                 # a longer one shrinks the step, until the chains crawl instead
  seed: 42
