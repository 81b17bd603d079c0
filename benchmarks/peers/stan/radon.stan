data { int N, J; array[N] int county_idx; vector[N] log_uppm, floor_measure, log_radon; }
parameters { real mu; real<lower=0> tau, sigma; vector[2] b; vector[J] z; }
model {
  vector[J] a = mu + tau * z;
  mu ~ normal(0, 10);
  tau ~ std_normal();
  sigma ~ std_normal();
  b ~ normal(0, 10);
  z ~ std_normal();
  log_radon ~ normal(a[county_idx] + b[1] * log_uppm + b[2] * floor_measure, sigma);
}
