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
"`lcg`, minimal standard": {target: "uniform(0, 1)", method: lcg, params: {a: 16807, m: 2147483647}}
"`adaptive_rejection`, gamma": {target: gamma(3), method: adaptive_rejection}
"`importance`, two_gaussians": {target: two_gaussians, method: importance, params: {proposal: "student_t(5, 1, 3.5)"}}
"`importance`, P(x > 5)":
  target: normal(0, 1)
  method: importance
  params: {proposal: "normal(5, 1)"}
  quantities: {beyond: x > 5}
  report: [beyond]
"`sir`, two_bumps": {target: two_bumps, method: sir, params: {proposal: "student_t(4, 1, 2)"}}
"`markov_chain`, three states":
  target: {transition_matrix: [[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]]}
  method: markov_chain
  params: {iterations: 1000}
