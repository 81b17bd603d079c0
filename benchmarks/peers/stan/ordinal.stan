data { int rows; array[rows] int rating_level; vector[rows] temp, contact; }
transformed data { matrix[rows, 2] x = append_col(temp, contact); }
parameters { ordered[4] c; vector[2] b; }
model {
  c ~ normal(0, 5);
  b ~ normal(0, 5);
  rating_level ~ ordered_logistic(x * b, c);
}
