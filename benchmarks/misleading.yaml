# Set-ups made to mislead. Every mean that has an exact value is judged, or those under `truth`.
"Metropolis with short steps, started in one of two modes":
  target: two_gaussians
  method: metropolis_hastings
  params: {sigma_q: 0.7, start: [3, 3], iterations: 1000, burn_in: 200}
"`hmc` in one of two modes": {target: two_gaussians, method: hmc, params: {start: [3, 3]}}
"`hmc`, half the chains in each mode": {target: two_gaussians, method: hmc, params: {iterations: 96}}
"`gibbs` with modes on a diagonal":
  target: {mixture: [{mean: [0, 0], covariance: [[1, 0], [0, 1]]}, {mean: [9, 9], covariance: [[1, 0], [0, 1]]}]}
  method: gibbs
  params: {start: [0, 0], iterations: 200, burn_in: 20}
"A far mode with 2% of the mass, in 4 variables":
  target:
    model: "x[4] ~ flat(); log_density += logsumexp([log(0.98) - sum(x^2) / 2, log(0.02 / 0.5^4) - 2 * sum((x - 25)^2)])"
  method: hmc
  params: {start: {x: 0}}
  truth: {"x[0]": 0.5}
"A model in which a and -a fit equally well":
  target: {data: {y: 9}, model: "a ~ normal(0, 3); b[2] ~ normal(0, 0.1); y ~ normal(a^2 + sum(b), 0.5)"}
  method: hmc
  params: {start: {a: 3}}
  truth: {a: 0}
"Mixture labels that can switch":
  target:
    data: {y: [-3.1, -2.7, -3.4, -2.9, -3.2, 3.3, 2.8, 3.1, 2.6, 3.0]}
    model: "mu[2] ~ normal(0, 5); s ~ half_normal(1); y ~ mixture([0.5, 0.5], normal(mu[0], s), normal(mu[1], s))"
  method: metropolis_hastings
  params: {start: {mu: [-3, 3], s: 0.3}, iterations: 500, burn_in: 300}
  quantities: {gap: "mu[1] - mu[0]"}
  truth: {gap: 0}
"Metropolis stuck in one of 25 modes": {target: grid_of_modes, method: metropolis_hastings, params: {sigma_q: 0.4, start: [4, 0], iterations: 500, burn_in: 100}}
"Metropolis with steps too short to go round a ring": {target: ring, method: metropolis_hastings, params: {sigma_q: 0.1, start: [3, 0], iterations: 500, burn_in: 50}}
"`parallel_tempering` with too few temperatures":
  target: &spike
    model: "x[8] ~ flat(); log_density += logsumexp([log(0.5) - sum(x^2) / 2, log(0.5 / 0.2^8) - sum((x - 3)^2) / 0.08])"
  method: parallel_tempering
  params: {temperatures: [1, 2], start: {x: 0}, iterations: 128, burn_in: 50}
  truth: {"x[0]": 1.5}
"`smc` with too few particles to find a narrow mode":
  target: *spike
  method: smc
  params: {base: wide, particles: 30, iterations: 960}
  truth: {"x[0]": 1.5}
"A funnel, by `smc`": {target: funnel, method: smc, params: {iterations: 4000}, report: [v]}
"A funnel, by random walk": {target: funnel, method: metropolis_hastings, params: {iterations: 2000}, report: [v]}
"A funnel, by `hmc` with long steps":
  target: {variables: [v, x], log_density: "-v^2 / 18 - v / 2 - x^2 / (2 * exp(v))"}
  method: hmc
  params: {iterations: 96, burn_in: 15, target_acceptance: 0.6}
  report: [v]
  truth: {v: 0}
"Centred eight schools, by `hmc`":
  target:
    data: {y: [28, 8, -3, 7, -1, 1, 18, 12], s: [15, 10, 16, 11, 9, 11, 10, 18]}
    model: "mu ~ normal(0, 5); tau ~ half_cauchy(5); theta[8] ~ normal(mu, tau); y ~ normal(theta, s)"
  method: hmc
  params: {iterations: 96, burn_in: 45}
  truth: {tau: 3.597705, mu: 4.396821}  # by quadrature over tau
"No burn-in, with a start far from the mode":
  target: normal(0, 1)
  method: metropolis_hastings
  params: {sigma_q: 2, start: 8, burn_in: 0, iterations: 1000, chains: 256}
"A short burn-in, in 1,024 chains":
  target: normal(0, 1)
  method: metropolis_hastings
  params: {sigma_q: 1, start: 4, burn_in: 5, iterations: 100, chains: 1024}
"`gibbs` along a thin ridge":
  target: {mixture: [{mean: [0, 0], covariance: [[1, 0.9995], [0.9995, 1]]}]}
  method: gibbs
  params: {start: [2, 2], iterations: 200, burn_in: 20}
"`gibbs` trapped by a deterministic node":
  target:
    network:
      a: {table: [0.3, 0.7]}
      b: {table: [0.3, 0.7]}
      either: {parents: [a, b], table: {"1, 1": [0, 1], default: [1, 0]}}
  method: gibbs
  params: {blocks: none, start: {a: 0, b: 0, either: 0}, iterations: 200, burn_in: 20}
"A low-temperature Ising lattice, started with all spins up":
  target: {ising: {shape: [4, 4], coupling: 0.9}}
  method: gibbs
  params: {start: {magnetization: 1}, iterations: 300, burn_in: 20}
"`gibbs` with a wrong user-supplied conditional":
  target: {data: {y: [1, 2, 3]}, model: "m ~ normal(0, 1); y ~ normal(m, 1)"}
  method: gibbs
  params: {conditionals: "m ~ normal(1.55, 0.5)", iterations: 200, burn_in: 10}
"No Hastings correction":
  target: gamma(3, 2)
  method: metropolis
  params: {proposal: "lognormal(log(x), 0.5)", iterations: 300, burn_in: 50}
"A light-tailed independence proposal":
  target: exponential(1)
  method: metropolis_hastings
  params: {proposal: "half_normal(1)", iterations: 500, burn_in: 100}
"A light-tailed importance proposal": {target: exponential(1), method: importance, params: {proposal: half_normal(1), iterations: 20000}}
"An importance proposal that covers one of two modes": {target: two_gaussians, method: importance, params: {proposal: "normal(3, 1.3)", iterations: 20000}}
"`sir` in 15 variables":
  target: normal(ones(15), 1)
  method: sir
  params: {proposal: "normal(0, 1)", iterations: 5000}
"Rejection with too small an M": {target: two_bumps, method: rejection, params: {proposal: "normal(1, 1.5)", M: 1.5, iterations: 20000}}
"Likelihood weighting when the evidence has a very rare cause":
  target:
    network:
      cause: {table: [0.000003, 0.999997]}
      sign: {parents: [cause], table: {0: [0.9, 0.1], 1: [0.00001, 0.99999]}}
    evidence: {sign: 0}
  method: likelihood_weighting
  params: {iterations: 20000}
"Likelihood weighting with data far in the prior's tail":
  target: {data: {y: [7, 8]}, model: "m ~ normal(0, 1); y ~ normal(m, 1)"}
  method: likelihood_weighting
  params: {iterations: 20000}
"`mcem`, stopped early":
  target:
    data: {t: [1, 2, 2, 2, 2, 2], running: [0, 1, 1, 1, 1, 1]}
    model: "rate ~ flat(lower=0); t ~ exponential(rate, right_censored=running)"
  method: mcem
  params: {estimate: [rate], start: {rate: 2}, iterations: 8}
  truth: {rate: 0.090909091}  # 1/11
"`subset_simulation`, a second way to fail that the margin hides":
  target: {model: "x[8] ~ normal(0, 1)"}
  method: subset_simulation
  params: {event: "where(x[0] + x[1] < -7, 9, x[2]) > 4.9"}
  truth: {probability: 8.50732e-07}
