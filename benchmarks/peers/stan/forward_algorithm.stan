data { int N; vector[N] u, v; real tau, rho; array[2] vector[2] alpha; }
parameters { simplex[2] theta1, theta2; ordered[2] phi, lambda; }
model {
  vector[N] first = -0.5 * (square((u - phi[1]) / tau) + square((v - lambda[1]) / rho));
  vector[N] second = -0.5 * (square((u - phi[2]) / tau) + square((v - lambda[2]) / rho));
  vector[2] from0 = log(theta1);
  vector[2] from1 = log(theta2);
  real in0 = first[1];
  real in1 = second[1];
  for (t in 2:N) {
    real next0 = log_sum_exp(in0 + from0[1], in1 + from1[1]) + first[t];
    in1 = log_sum_exp(in0 + from0[2], in1 + from1[2]) + second[t];
    in0 = next0;
  }
  theta1 ~ dirichlet(alpha[1]);
  theta2 ~ dirichlet(alpha[2]);
  phi ~ normal([0, 3]', 1);
  lambda ~ normal([0, 3]', 1);
  target += log_sum_exp(in0, in1);
}
