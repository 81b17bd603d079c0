# The block bootstrap for the mean of a time series, which keeps consecutive values together.
#
# The series is simulated with a lag-1 autocorrelation of 0.6, so the true standard error is 0.23. Resampling
# single rows underestimates it, as `sampler sweep series_bootstrap --param block` shows.

target:
  table:
    level: [10.0, 9.3, 8.6, 12.4, 9.6, 10.7, 10.1, 11.4, 12.3, 10.5, 10.4, 10.1, 10.8, 10.5, 11.3, 11.4, 10.4,
            11.5, 11.6, 11.6, 10.7, 11.3, 10.6, 11.8, 11.7, 8.9, 10.1, 10.8, 10.7, 11.4, 9.5, 10.2,
            9.5, 10.1, 9.5, 8.6, 9.0, 7.8, 8.9, 10.2, 11.6, 11.5, 10.6, 10.3, 10.2, 11.5, 10.1, 9.7,
            7.9, 10.1, 9.0, 8.3, 7.1, 8.7, 9.0, 9.2, 8.2, 8.5, 10.4, 8.8, 9.5, 11.1, 9.6, 10.5,
            11.0, 9.9, 9.9, 10.7, 11.3, 10.3, 8.8, 9.5, 9.9, 10.7, 11.9, 12.3, 12.3, 11.2, 12.0,
            12.5, 11.2, 10.3, 8.9, 9.0, 9.5, 9.6, 10.4, 10.4, 9.5, 11.0, 9.0, 10.5, 10.5, 10.7, 9.8,
            10.1, 11.8, 10.6, 10.8, 10.7, 7.5, 8.0, 9.2, 8.9, 9.3, 8.4, 10.8, 10.9, 10.4, 9.6, 10.8,
            10.7, 11.3, 11.5, 9.6, 10.3, 7.9, 6.1, 7.4, 10.2]
method: bootstrap
params:
  statistic: mean(level)
  block: 10
  seed: 42
