// The levels are centred: the non-centred form diverges, and is slower.
data { int rows; vector[rows] value; }
parameters {
  real<lower=0> s_obs, s_level;
  real<offset=1100, multiplier=100> first;
  vector<offset=900, multiplier=100>[rows] level;
}
model {
  s_obs ~ normal(0, 200);
  s_level ~ normal(0, 100);
  first ~ normal(1100, 300);
  level ~ normal(append_row(first, level[:rows - 1]), s_level);
  value ~ normal(level, s_obs);
}
