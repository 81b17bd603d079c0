# Fails on purpose: RANDU, a random number generator of the 1960s whose successive triples lie on 15 planes.
#
# Single draws and pairs look uniform, so only the test in three dimensions detects the flaw.

target: uniform(0, 1)
method: lcg
params:                       # x <- (a*x + c) mod m
  a: 65539
  c: 0
  m: 2^31
  x0: 1
  iterations: 100000
