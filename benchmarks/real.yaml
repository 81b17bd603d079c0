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
    R ~ lkj(2, 1)
    u[levels(Subject), 2] ~ multivariate_normal(zeros(2), sd=s, correlation=R)
    rho = R[0, 1]
    Reaction ~ normal(b0 + u[Subject, 0] + (b1 + u[Subject, 1]) * Days, sigma)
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

# Randall (1989): the data set wine of the R package ordinal.
ordinal:
  title: Ratings of wine, ordinal
  data: wine.csv
  model: |
    c[4] ~ normal(0, 5, ordered=true)
    b[2] ~ normal(0, 5)
    rating ~ ordered_logistic(b[0]*(temp == warm) + b[1]*contact, c)
  report: [c, b]
  truth:
    c[0]: [-1.4656, 0.525]
    c[1]: [1.2158, 0.435]
    c[2]: [3.4624, 0.592]
    c[3]: [5.0697, 0.723]
    b[0]: [2.5055, 0.527]
    b[1]: [1.5143, 0.479]
  stanli: {metric: dense_e, delta: 0.8, samples: 430, seed: 1}

# Long (1990): the data set bioChemists of the R package pscl.
zero_inflated:
  title: Articles of biochemists, zero-inflated
  data: biochemists.csv
  model: |
    b[6] ~ normal(0, 2)
    g[2] ~ normal(0, 2)
    eta = b[0] + b[1]*(fem == Women) + b[2]*(mar == Married) + b[3]*kid5 + b[4]*phd + b[5]*ment
    art ~ zero_inflated(expit(g[0] + g[1]*ment), poisson(log=eta))
  report: [b, g]
  truth:
    b[0]: [0.62123, 0.112]
    b[1]: [-0.21831, 0.0591]
    b[2]: [0.13385, 0.0653]
    b[3]: [-0.16361, 0.0432]
    b[4]: [-0.0060055, 0.0284]
    b[5]: [0.018298, 0.00226]
    g[0]: [-0.65376, 0.208]
    g[1]: [-0.14832, 0.0459]
  stanli: {metric: dense_e, delta: 0.8, samples: 790, seed: 1}

# Fox (2016): the data set Womenlf of the R package carData.
three_choices:
  title: Women's work, three choices
  data: womenlf.csv
  model: |
    a[3] ~ normal(0, 3)
    b[3] ~ normal(0, 3)
    kids = children == present
    partic ~ categorical(logit=[0, a[0] + a[1]*hincome + a[2]*kids, b[0] + b[1]*hincome + b[2]*kids])
  report: [a, b]
  truth:
    a[0]: [-1.8873, 0.471]
    a[1]: [0.093421, 0.0275]
    a[2]: [2.507, 0.357]
    b[0]: [-3.2477, 0.632]
    b[1]: [0.096867, 0.0326]
    b[2]: [2.4842, 0.494]
  stanli: {metric: dense_e, delta: 0.8, samples: 400, seed: 1}

# From posteriordb.
garch:
  title: GARCH(1, 1)
  data: garch.json
  model: |
    mu ~ flat()
    alpha0 ~ flat(lower=0)
    alpha1 ~ uniform(0, 1)
    beta1 ~ flat(lower=0, upper=1 - alpha1)
    v[0] = sigma1^2
    v[t] = alpha0 + alpha1 * (y[t-1] - mu)^2 + beta1 * v[t-1] for t in range(1, T)
    y ~ normal(mu, sqrt(v))
  report: [mu, alpha0, alpha1, beta1]
  truth:
    mu: [5.05, 0.124]
    alpha0: [1.4708, 0.572]
    alpha1: [0.56728, 0.127]
    beta1: [0.29302, 0.125]
  stanli: {metric: dense_e, delta: 0.8, samples: 980, seed: 1}

# From posteriordb.
hidden_markov:
  title: A hidden Markov model
  data: hmm_example.json
  model: |
    P[2, 2] ~ dirichlet(ones(2))
    mu[2] ~ normal([3, 10], 1, lower=0, ordered=true)
    stay0 = P[0, 0]
    stay1 = P[1, 1]
    y ~ hidden_markov([0.5, 0.5], P, normal(mu[0], 1), normal(mu[1], 1))
  report: [mu, stay0, stay1]
  truth:
    stay0: [0.66665, 0.101]
    stay1: [0.92687, 0.0284]
    mu[0]: [3.0215, 0.224]
    mu[1]: [8.8273, 0.111]
  stanli: {metric: dense_e, delta: 0.8, samples: 600, seed: 1}

# The Hudson's Bay Company's pelts, from posteriordb.
lynx_and_hare:
  title: Lynx and hare, an ODE
  data: hudson_lynx_hare.json
  model: |
    theta[4] ~ normal([1, 0.05, 1, 0.05], [0.5, 0.05, 0.5, 0.05], lower=0)
    z_init[2] ~ lognormal(log(10), 1)
    sigma[2] ~ lognormal(-1, 1)
    du/dt = (theta[0] - theta[1] * v) * u
    dv/dt = (theta[3] * u - theta[2]) * v
    u(0) = z_init[0]
    v(0) = z_init[1]
    y_init ~ lognormal(log(z_init), sigma)
    y[:, 0] ~ lognormal(log(u(ts)), sigma[0])
    y[:, 1] ~ lognormal(log(v(ts)), sigma[1])
  report: [theta, z_init, sigma]
  truth:
    theta[0]: [0.54686, 0.0631]
    theta[1]: [0.027747, 0.00415]
    theta[2]: [0.8001, 0.0894]
    theta[3]: [0.024086, 0.00353]
    z_init[0]: [34.035, 2.92]
    z_init[1]: [5.9359, 0.531]
    sigma[0]: [0.24806, 0.0433]
    sigma[1]: [0.25102, 0.0436]
  stanli: {metric: dense_e, delta: 0.8, samples: 490, seed: 2}

# Basketball drives, from posteriordb.
forward_algorithm:
  title: A forward algorithm as a recurrence
  data: bball_drive_event_1.json
  model: |
    theta1 ~ dirichlet(alpha[0])
    theta2 ~ dirichlet(alpha[1])
    phi[2] ~ normal([0, 3], 1, ordered=true)
    lambda[2] ~ normal([0, 3], 1, ordered=true)
    e0 = logpdf(u, normal(phi[0], tau)) + logpdf(v, normal(lambda[0], rho))
    g0[0] = e0[0]
    g0[t] = logaddexp(g0[t-1] + log(theta1[0]), g1[t-1] + log(theta2[0])) + e0[t] for t in range(1, N)
    e1 = logpdf(u, normal(phi[1], tau)) + logpdf(v, normal(lambda[1], rho))
    g1[0] = e1[0]
    g1[t] = logaddexp(g0[t-1] + log(theta1[1]), g1[t-1] + log(theta2[1])) + e1[t] for t in range(1, N)
    log_density += logaddexp(g0[N - 1], g1[N - 1])
  report: [theta1, theta2, phi, lambda]
  truth:
    theta1[0]: [0.96638, 0.0188]
    theta1[1]: [0.033622, 0.0188]
    theta2[0]: [0.0089047, 0.00513]
    theta2[1]: [0.9911, 0.00513]
    phi[0]: [-2.3445, 0.0112]
    phi[1]: [-0.74431, 0.00558]
    lambda[0]: [2.4281, 0.0114]
    lambda[1]: [3.5423, 0.00559]
  stanli: {metric: dense_e, delta: 0.8, samples: 430, seed: 1}
