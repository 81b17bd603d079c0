// Each subject has ten rows, which makes the centred form the faster one.
data { int rows, Subject_levels; array[rows] int Subject_level; vector[rows] Days, Reaction; }
parameters {
  real<offset=250, multiplier=10> b0;
  real b1;
  vector<lower=0>[2] s;
  real<lower=0> sigma;
  real<lower=-1, upper=1> rho;
  vector<offset=250, multiplier=10>[Subject_levels] intercept;
  vector[Subject_levels] slope;
}
model {
  b0 ~ normal(250, 100);
  b1 ~ normal(0, 50);
  s ~ normal(0, 50);
  sigma ~ normal(0, 50);
  intercept ~ normal(b0, s[1]);
  slope ~ normal(b1 + rho * s[2] / s[1] * (intercept - b0), s[2] * sqrt(1 - square(rho)));
  Reaction ~ normal(intercept[Subject_level] + slope[Subject_level] .* Days, sigma);
}
