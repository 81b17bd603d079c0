# Five samplers on one target, compared by effective sample size per evaluation and per second.
#
# Run `sampler sweep method_contest`, and add `--repeats 5` for error bars. Each case overrides the settings
# that it names, and inherits the rest.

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
