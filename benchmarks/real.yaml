# The models of real.py, each as a user would first write it. The peers' forms are in peers/stan and
# peers/pymc_models.py, under the same names.
#
# truth: each posterior mean and sd, from posteriordb's reference draws, long runs of Stan's NUTS, or quadrature.
# stanli, nutpie: arguments of their `sample`. docs/benchmarks.md says how they were chosen.
# posteriordb is at https://github.com/stan-dev/posteriordb.

# Rubin (1981), from posteriordb. Columns y and sigma.
schools:
  title: Eight schools, centred
  data: eight_schools.csv
  model: |
    mu ~ normal(0, 5)
    tau ~ half_cauchy(5)
    theta[8] ~ normal(mu, tau)
    y ~ normal(theta, sigma)
  report: [mu, tau]
  truth:
    mu: [4.4121, 3.28]
    tau: [3.6007, 3.22]
  stanli: {metric: diag_e, delta: 0.8, samples: 810, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.95, draws: 1100, seed: 1}

# Gelman and Hill (2006), from posteriordb.
radon:
  title: Radon, 85 counties
  data: radon_mn.json
  model: |
    mu ~ normal(0, 10)
    tau ~ half_normal(1)
    sigma ~ half_normal(1)
    b[2] ~ normal(0, 10)
    a[levels(county_idx)] ~ normal(mu, tau)
    log_radon ~ normal(a[county_idx] + b[0]*log_uppm + b[1]*floor_measure, sigma)
  report: [mu, tau, sigma, b]
  truth:
    mu: [1.4153, 0.0376]
    tau: [0.14735, 0.0487]
    sigma: [0.72994, 0.0178]
    b[0]: [0.78626, 0.101]
    b[1]: [-0.63839, 0.0665]
  stanli: {metric: diag_e, delta: 0.8, samples: 2100, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.8, draws: 3850, seed: 1}

# Belenky et al. (2003), from R's lme4. Columns Reaction, Days and Subject.
sleep:
  title: Sleep study, correlated slopes
  data: sleepstudy.csv
  model: |
    b0 ~ normal(250, 100)
    b1 ~ normal(0, 50)
    s[2] ~ half_normal(50)
    sigma ~ half_normal(50)
    rho ~ uniform(-1, 1)
    z0[levels(Subject)] ~ normal(0, 1)
    z1[levels(Subject)] ~ normal(0, 1)
    u0 = s[0] * z0
    u1 = s[1] * (rho * z0 + sqrt(1 - rho^2) * z1)
    Reaction ~ normal(b0 + u0[Subject] + (b1 + u1[Subject]) * Days, sigma)
  report: [b0, b1, s, sigma, rho]
  truth:
    b0: [251.45, 7.45]
    b1: [10.441, 1.72]
    s[0]: [26.783, 6.73]
    s[1]: [6.5728, 1.51]
    sigma: [25.916, 1.57]
    rho: [0.084764, 0.299]
  stanli: {metric: diag_e, delta: 0.8, samples: 1010, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.95, draws: 910, seed: 1}

# From posteriordb.
item_response:
  title: Item response, 144 unknowns
  data: irt_2pl.json
  model: |
    s_theta ~ half_cauchy(2)
    s_a ~ half_cauchy(2)
    s_b ~ half_cauchy(2)
    mu_b ~ normal(0, 5)
    theta[J] ~ normal(0, s_theta)
    a[I] ~ lognormal(0, s_a)
    b[I] ~ normal(mu_b, s_b)
    y ~ bernoulli(logit=outer(a, theta) - outer(a * b, ones(J)))
  report: [s_theta, s_a, s_b, mu_b]
  truth:
    s_theta: [1.0205, 0.176]
    s_a: [0.51094, 0.182]
    s_b: [2.205, 0.511]
    mu_b: [-0.94446, 0.539]
  stanli: {metric: diag_e, delta: 0.8, samples: 2350, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.8, draws: 3960, seed: 1}

# From posteriordb. stanli is unusually slow at seed 1, so it gets the middle one of seeds 1 to 3.
latent_gp:
  title: A latent Gaussian process
  data: gp_pois_regr.json
  model: |
    gap = outer(x, ones(N)) - outer(ones(N), x)
    rho ~ gamma(25, 4)
    alpha ~ half_normal(2)
    z[N] ~ normal(0, 1)
    f = cholesky(alpha^2 * exp(-gap^2 / (2 * rho^2)) + 1e-10 * eye(N)) @ z
    k ~ poisson(exp(f))
  report: [rho, alpha, f]
  truth:
    rho: [5.6665, 0.679]
    alpha: [2.9213, 0.793]
    f[0]: [3.6357, 0.152]
    f[1]: [3.6886, 0.126]
    f[2]: [3.2547, 0.143]
    f[3]: [2.4092, 0.197]
    f[4]: [1.5615, 0.247]
    f[5]: [1.2953, 0.266]
    f[6]: [1.9312, 0.225]
    f[7]: [3.1796, 0.144]
    f[8]: [4.2529, 0.0961]
    f[9]: [4.4151, 0.0916]
    f[10]: [3.5068, 0.163]
  stanli: {metric: dense_e, delta: 0.95, samples: 3000, seed: 2}
  nutpie: {low_rank_modified_mass_matrix: true, target_accept: 0.95, draws: 4260, seed: 1}

# Cobb (1978), from R's datasets. Column value.
nile:
  title: The Nile's level, as a random walk
  data: nile.csv
  model: |
    s_obs ~ half_normal(200)
    s_level ~ half_normal(100)
    first ~ normal(1100, 300)
    z[len(value)] ~ normal(0, 1)
    value ~ normal(first + s_level * cumsum(z), s_obs)
  report: [s_obs, s_level]
  truth:
    s_obs: [122.16, 12.6]
    s_level: [43.68, 15.9]
  stanli: {metric: diag_e, delta: 0.8, samples: 19850, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.8, draws: 25450, seed: 1}

# Silverman (1985), from R's MASS. Columns times and accel.
exact_gp:
  title: An exact Gaussian process, 133 rows
  data: mcycle.csv
  model: |
    amp ~ half_normal(60)
    ell ~ lognormal(1.6, 0.5)
    sigma ~ half_normal(30)
    D = outer(times, ones(133)) - outer(ones(133), times)
    accel ~ multivariate_normal(zeros(133), amp^2 * exp(-0.5 * (D / ell)^2) + sigma^2 * eye(133))
  report: [amp, ell, sigma]
  truth:
    amp: [49.672, 14.2]
    ell: [5.1911, 0.782]
    sigma: [22.741, 1.45]
  stanli: {metric: dense_e, delta: 0.8, samples: 680, seed: 1}
  nutpie: {low_rank_modified_mass_matrix: false, target_accept: 0.8, draws: 1100, seed: 1}
