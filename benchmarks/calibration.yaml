# Sound set-ups, with default sizes unless they say otherwise. `truth` is the first estimate's exact mean,
# where a run does not know it.
"`inverse_transform`, two_bumps": {target: two_bumps, method: inverse_transform}
"`rejection`, two_gaussians": {target: two_gaussians, method: rejection, params: {proposal: "uniform(-10, 10)"}}
"`metropolis_hastings`, two_gaussians": {target: two_gaussians, method: metropolis_hastings}
"`metropolis_hastings`, two_gaussians, `sigma_q` 10, 4 × 100,000":
  target: two_gaussians
  method: metropolis_hastings
  params: {sigma_q: 10, chains: 4, iterations: 100000, start: [-9, 9]}
"`metropolis_hastings`, normal, 256 × 100":
  target: normal(0, 1)
  method: metropolis_hastings
  params: {chains: 256, iterations: 100, burn_in: 200}
"`metropolis_hastings`, student_t(5), 1 × 10,000":
  target: student_t(5)
  method: metropolis_hastings
  params: {chains: 1}
"`metropolis_hastings`, gamma, lognormal proposal, 4 × 5,000":
  target: gamma(3, 2)
  method: metropolis_hastings
  params: {proposal: "lognormal(log(x), 0.8)", chains: 4, iterations: 5000}
