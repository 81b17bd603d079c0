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
"`gibbs`, pump failures, 32 × 1,000":
  target:
    data: {n: [5, 1, 5, 14, 3, 19, 1, 1, 4, 22], t: [94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.048, 1.048, 2.096, 10.48]}
    model: "beta ~ gamma(0.01, 1); rate[10] ~ gamma(1.802, beta); n ~ poisson(rate * t)"
  method: gibbs
  params: {iterations: 1000, burn_in: 100}
  truth: 2.4709749  # by quadrature over beta
"`metropolis_hastings`, eight schools, 32 × 3,000":
  target:
    data: {y: [28, 8, -3, 7, -1, 1, 18, 12], s: [15, 10, 16, 11, 9, 11, 10, 18]}
    model: "mu ~ normal(0, 5); tau ~ half_cauchy(5); z[8] ~ normal(0, 1); y ~ normal(mu + tau * z, s)"
  method: metropolis_hastings
  params: {iterations: 3000}
  truth: 4.396821  # by quadrature over tau
"`slice`, two_bumps, 32 × 300": {target: two_bumps, method: slice, params: {iterations: 300, burn_in: 100}}
"`arms`, two_bumps, 32 × 300": {target: two_bumps, method: arms, params: {iterations: 300, burn_in: 100}}
