data { int N; vector[N] y; }
parameters { real<lower=0, upper=1> stay0, stay1; positive_ordered[2] mu; }
model {
  vector[N] first = -0.5 * square(y - mu[1]);
  vector[N] second = -0.5 * square(y - mu[2]);
  real keep0 = log(stay0);
  real keep1 = log(stay1);
  real leave0 = log1m(stay0);
  real leave1 = log1m(stay1);
  real in0 = first[1];
  real in1 = second[1];
  for (t in 2:N) {
    real next0 = log_sum_exp(in0 + keep0, in1 + leave1) + first[t];
    in1 = log_sum_exp(in0 + leave0, in1 + keep1) + second[t];
    in0 = next0;
  }
  mu ~ normal([3, 10]', 1);
  target += log_sum_exp(in0, in1);
}
