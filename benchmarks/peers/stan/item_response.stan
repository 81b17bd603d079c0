// Abilities and discriminations are non-centred. Each difficulty has 100 answers, and stays centred.
data { int I, J; array[I, J] int y; }
parameters { real<lower=0> s_theta, s_a, s_b; real mu_b; vector[J] z_theta; vector[I] z_a, b; }
model {
  vector[J] theta = s_theta * z_theta;
  vector[I] a = exp(s_a * z_a);
  s_theta ~ cauchy(0, 2);
  s_a ~ cauchy(0, 2);
  s_b ~ cauchy(0, 2);
  mu_b ~ normal(0, 5);
  z_theta ~ std_normal();
  z_a ~ std_normal();
  b ~ normal(mu_b, s_b);
  for (i in 1:I) y[i] ~ bernoulli_logit(a[i] * (theta - b[i]));
}
