data { int rows; array[rows] real times; vector[rows] accel; }
transformed data { vector[rows] zeros = rep_vector(0, rows); }
parameters { real<lower=0> amp, ell, sigma; }
model {
  matrix[rows, rows] covariance = add_diag(gp_exp_quad_cov(times, amp, ell), square(sigma));
  amp ~ normal(0, 60);
  ell ~ lognormal(1.6, 0.5);
  sigma ~ normal(0, 30);
  accel ~ multi_normal_cholesky(zeros, cholesky_decompose(covariance));
}
