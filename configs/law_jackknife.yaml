# Jackknife estimates of the bias and standard error of two statistics, and the influence of each row.
#
# The average entrance scores of 15 law schools are from Efron and Tibshirani (1993).

target:
  table:
    LSAT: [576, 635, 558, 578, 666, 580, 555, 661, 651, 605, 653, 575, 545, 572, 594]
    GPA: [3.39, 3.30, 2.81, 3.03, 3.44, 3.07, 3.00, 3.43, 3.36, 3.13, 3.12, 2.74, 2.76, 2.88, 2.96]
method: jackknife
params:
  statistic:
    r: corr(LSAT, GPA)
    slope: r * sd(GPA) / sd(LSAT)
  seed: 42
