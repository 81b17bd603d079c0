# Sound set-ups, with default sizes unless they say otherwise. Coverage is that of the first estimate, or of the
# first number under `truth`, which is given where a run does not know it.
"`inverse_transform`, two_bumps": {target: two_bumps, method: inverse_transform, params: {iterations: 20000}}
"`lcg`, minimal standard":
  target: uniform(0, 1)
  method: lcg
  params: {a: 16807, m: 2147483647, iterations: 20000}
"`rejection`, two_gaussians": {target: two_gaussians, method: rejection, params: {proposal: "uniform(-10, 10)"}}
"`adaptive_rejection`, gamma": {target: gamma(3), method: adaptive_rejection, params: {iterations: 20000}}
"`importance`, two_gaussians": {target: two_gaussians, method: importance, params: {proposal: "student_t(5, 1, 3.5)"}}
"`importance`, P(x > 5)":
  target: normal(0, 1)
  method: importance
  params: {proposal: "normal(5, 1)", iterations: 20000}
  quantities: {beyond: x > 5}
  report: [beyond]
"`sir`, two_bumps": {target: two_bumps, method: sir, params: {proposal: "student_t(4, 1, 2)", iterations: 20000}}
"`inverse_transform`, gamma, Sobol":
  {target: gamma(3), method: inverse_transform, params: {design: sobol, iterations: 16384}}
"`inverse_transform`, two_bumps, Latin hypercube":
  {target: two_bumps, method: inverse_transform, params: {design: latin_hypercube, iterations: 20000}}
"`ancestral`, exp of a sum of 4, Sobol": &exp_sum
  target: {model: "x[4] ~ uniform(0, 1)"}
  method: ancestral
  params: {design: sobol, iterations: 16384}
  quantities: {f: exp(sum(x))}
  report: [f]
  truth: {f: 8.717211620141285}
"`ancestral`, exp of a sum of 4, Latin hypercube":
  {<<: *exp_sum, params: {design: latin_hypercube, iterations: 16384}}
"`importance`, two_gaussians, Sobol":
  {target: two_gaussians, method: importance, params: {proposal: "student_t(5, 1, 3.5)", design: sobol, iterations: 16384}}
"`importance`, P(x > 5), Latin hypercube":
  target: normal(0, 1)
  method: importance
  params: {proposal: "normal(5, 1)", design: latin_hypercube, iterations: 20000}
  quantities: {beyond: x > 5}
  report: [beyond]
"`ancestral`, a rank correlation":
  target: {model: "a ~ lognormal(0, 0.5)\nb ~ weibull(2, 3)", rank_correlations: [[a, b, 0.6]]}
  method: ancestral
  params: {iterations: 20000}
  quantities: {spearman: "12 * cdf(a, lognormal(0, 0.5)) * cdf(b, weibull(2, 3)) - 3"}
  truth: {spearman: 0.6}
"`sensitivity`, Ishigami, a first-order index":
  target: &ishigami {model: "x[3] ~ uniform(-pi, pi)\ny = sin(x[0]) * (1 + 0.1 * x[2]^4) + 7 * sin(x[1])^2"}
  method: sensitivity
  params: {output: y, iterations: 4096}
  truth: {"first_order.x[0]": 0.31390519}
"`sensitivity`, Ishigami, a total index, random points":
  target: *ishigami
  method: sensitivity
  params: {output: y, iterations: 4096, design: random}
  truth: {"total.x[2]": 0.24368366}
"`logic_sampling`, a network":
  target: &network
    network:
      rain: {table: [0.2, 0.8]}
      hose: {parents: [rain], table: {0: [0.1, 0.9], 1: [0.5, 0.5]}}
      wet: {parents: [rain, hose], table: {"1, 1": [0, 1], default: [1, 0]}}
      slip: {parents: [wet], table: {0: [0.3, 0.7], 1: [0.02, 0.98]}}
    evidence: {slip: 0}
  method: logic_sampling
"`likelihood_weighting`, that network's probability of evidence": {target: *network, method: likelihood_weighting, truth: {evidence_probability: 0.188}}
"`gibbs`, that network, 32 × 300": {target: *network, method: gibbs, params: {iterations: 300, burn_in: 50}}
"`gibbs`, Ising 3 × 5, 32 × 500":
  target: {ising: {shape: [3, 5], coupling: 0.25, field: 0.1}}
  method: gibbs
  params: {iterations: 500, burn_in: 100}
"`markov_chain`, three states":
  target: {transition_matrix: [[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]]}
  method: markov_chain
  params: {iterations: 1000}
"`metropolis_hastings`, two_gaussians": {target: two_gaussians, method: metropolis_hastings}
"`metropolis_hastings`, normal, 256 × 100":
  target: normal(0, 1)
  method: metropolis_hastings
  params: {chains: 256, iterations: 100, burn_in: 200}
"`metropolis_hastings`, student_t(5), 1 × 10,000": {target: student_t(5), method: metropolis_hastings, params: {chains: 1}}
"`metropolis_hastings`, eight schools, 32 × 3,000":
  target: &schools
    data: {y: [28, 8, -3, 7, -1, 1, 18, 12], s: [15, 10, 16, 11, 9, 11, 10, 18]}
    model: "mu ~ normal(0, 5); tau ~ half_cauchy(5); z[8] ~ normal(0, 1); y ~ normal(mu + tau * z, s)"
  method: metropolis_hastings
  params: {iterations: 3000}
  truth: {mu: 4.396821}  # by quadrature over tau
"`gibbs`, pump failures, 32 × 300":
  target:
    data: {n: [5, 1, 5, 14, 3, 19, 1, 1, 4, 22], t: [94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.048, 1.048, 2.096, 10.48]}
    model: "beta ~ gamma(0.01, 1); rate[10] ~ gamma(1.802, beta); n ~ poisson(rate * t)"
  method: gibbs
  params: {iterations: 300, burn_in: 50}
  truth: {beta: 2.4709749}  # by quadrature over beta
"`slice`, two_bumps, 32 × 150": {target: two_bumps, method: slice, params: {iterations: 150, burn_in: 50}}
"`arms`, two_bumps, 32 × 150": {target: two_bumps, method: arms, params: {iterations: 150, burn_in: 50}}
"`hmc`, eight schools": {target: *schools, method: hmc, truth: {tau: 3.597705}}
"`hmc`, banana": {target: banana, method: hmc, report: [y]}
"`hmc`, ill_conditioned": {target: ill_conditioned, method: hmc}
"`nuts`, eight schools": {target: *schools, method: nuts, truth: {tau: 3.597705}}
"`hmc`, eight schools written centred, reparameterised":
  target:
    <<: *schools
    model: "mu ~ normal(0, 5); tau ~ half_cauchy(5); theta[8] ~ normal(mu, tau); y ~ normal(theta, s)"
  method: hmc
  params: {reparameterize: auto}
  truth: {tau: 3.597705}
"`nuts`, funnel, reparameterised": {target: funnel, method: nuts, report: [v]}
"`nuts`, banana": {target: banana, method: nuts, report: [y]}
"`ensemble`, two_gaussians": {target: two_gaussians, method: ensemble}
"`ensemble`, a regression with unknown noise":
  target:
    data: {x: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], y: [1.2, 1.9, 3.4, 3.8, 5.3, 5.7, 7.4, 7.9, 8.6, 10.3]}
    model: "b ~ flat(); a ~ flat(); s ~ half_normal(1); y ~ normal(a + b * x, s)"
  method: ensemble
  truth: {b: 0.984848485}  # the least-squares slope
"`subset_simulation`, a product of lognormals, at 1e-9":
  target: {model: "x[4] ~ lognormal(0, 0.5)"}
  method: subset_simulation
  params: {event: prod(x) > exp(6)}
  truth: {probability: 9.86587645e-10}
"`subset_simulation`, two ways to fail on different scales":
  target: {model: "a ~ weibull(2, 1); b ~ exponential(0.001)"}
  method: subset_simulation
  params: {event: a^4 > 169 or b > 14000}
  truth: {probability: 3.09185625e-06}
"`parallel_tempering`, two_gaussians, wide base": {target: two_gaussians, method: parallel_tempering, params: {base: wide}}
"`parallel_tempering`, log Z of two_gaussians": {target: two_gaussians, method: parallel_tempering, truth: {log_z: 0}}
"`smc`, two_gaussians, wide base": {target: two_gaussians, method: smc, params: {base: wide}}
"`smc`, the long-tailed y of banana": {target: banana, method: smc, report: [y]}
"`smc`, log Z from the prior":
  target: {data: {y: [2, 4, 6]}, model: "mu ~ normal(0, 1); y ~ normal(mu, 1)"}
  method: smc
  truth: {log_z: -13.449963}
"`auto`, a wide and a narrow mode in 6 variables":
  target:
    model: "x[6] ~ flat(); log_density += logsumexp([log(0.4) - sum(x^2) / 2, log(0.6 / 0.3^6) - sum((x - 8)^2) / 0.18])"
  method: auto
  truth: {"x[0]": 4.8}
"`mcem`, censored lifetimes":
  target: &lifetimes
    data: {t: [1, 2, 3, 5, 5], running: [0, 0, 0, 1, 1]}
    model: "rate ~ gamma(1, 1); t ~ exponential(rate, right_censored=running)"
  method: mcem
  params: {estimate: [rate]}
  truth: {rate: 0.176470588}  # 3/17
"`data_augmentation`, censored lifetimes, 32 × 300":
  target: *lifetimes
  method: data_augmentation
  params: {iterations: 300, burn_in: 50}
  truth: {rate: 0.235294118}  # 4/17
"`bootstrap`, a mean's standard error":
  target: {table: {y: [1, 2, 2, 3, 5, 8, 13, 21]}}
  method: bootstrap
  params: {statistic: mean(y)}
  truth: {se: 2.30106972}
