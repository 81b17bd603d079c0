data { int rows; array[rows] int partic_level; vector[rows] hincome, children; }
transformed data { matrix[rows, 2] x = append_col(hincome, children); }
parameters { vector[3] a, b; }
model {
  a ~ normal(0, 3);
  b ~ normal(0, 3);
  partic_level ~ categorical_logit_glm(x, [0, a[1], b[1]]', [[0, a[2], b[2]], [0, a[3], b[3]]]);
}
