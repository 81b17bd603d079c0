// The rows with a positive count are vectorised.
data { int rows; array[rows] int art_whole; vector[rows] fem, mar, kid5, phd, ment; }
transformed data {
  int zeros = 0;
  for (row in 1:rows) zeros += art_whole[row] == 0;
  array[rows] int order = sort_indices_asc(art_whole);
  matrix[rows, 6] x;
  for (row in 1:rows) x[row] = [1, fem[order[row]], 1 - mar[order[row]], kid5[order[row]], phd[order[row]], ment[order[row]]];
  array[rows - zeros] int counts = art_whole[order[zeros + 1:rows]];
}
parameters { vector[6] b; vector[2] g; }
model {
  vector[rows] eta = x * b;
  vector[rows] logit_p = g[1] + g[2] * x[:, 6];
  b ~ normal(0, 2);
  g ~ normal(0, 2);
  target += -sum(log1p_exp(logit_p));
  for (row in 1:zeros) target += log_sum_exp(logit_p[row], -exp(eta[row]));
  counts ~ poisson_log(eta[zeros + 1:rows]);
}
