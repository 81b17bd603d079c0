# A regression with missing values, which data augmentation imputes so that no row is dropped.
#
# The table was simulated with crop = 4 + 1.5 rain + normal(0, 2). A predictor with missing values needs a
# distribution of its own. The estimates named rain[...] and crop[...] are the missing values.

target:
  data:
    rain: [9.9, 9.2, NA, 19.4, 11.3, 10.3, 8.5, 8.0, 13.6, NA, 12.0, 13.0, 12.3, NA, 7.4, 10.6]
    crop: [19.1, 16.2, 23.1, 31.5, 20.3, NA, 15.9, 15.7, 26.0, 27.2, 25.4, NA, 24.2, 21.6, 15.4, 21.6]
  model: |
    usual ~ normal(10, 10)
    spread ~ inverse_gamma(2, 10)
    rain ~ normal(usual, sqrt(spread))

    line[2] ~ normal(0, 30)
    noise ~ inverse_gamma(2, 4)
    crop ~ normal(line[0] + line[1] * rain, sqrt(noise))
method: data_augmentation
params:
  iterations: 1000
  burn_in: 200
  seed: 42

quantities:
  total_crop: sum(crop)       # includes the imputed values
