# How precise is a correlation from 15 rows? The bootstrap gives three kinds of confidence interval.
#
# The average entrance scores of 15 law schools are from Efron and Tibshirani (1993). The bootstrap
# distribution is skewed, so the intervals differ, and the basic interval even extends above 1.

target:
  table:
    LSAT: [576, 635, 558, 578, 666, 580, 555, 661, 651, 605, 653, 575, 545, 572, 594]
    GPA: [3.39, 3.30, 2.81, 3.03, 3.44, 3.07, 3.00, 3.43, 3.36, 3.13, 3.12, 2.74, 2.76, 2.88, 2.96]
method: bootstrap
params:
  statistic: corr(LSAT, GPA)
  interval: bca
  seed: 42
