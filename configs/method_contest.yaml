# Five methods on one target, by effective draws per evaluation and per second: sampler sweep method_contest
#
# Each case changes what it names and inherits the rest. Add --repeats 5 for error bars.
target: banana
method: metropolis_hastings
params:
  seed: 1
sweep:
  cases:
    - {name: short steps, params: {sigma_q: 0.1}}
    - {name: tuned steps, params: {sigma_q: auto}}
    - {method: slice}
    - {method: hmc}
    - {method: smc}
