# Fails on purpose: RANDU, a generator of the 1960s whose triples lie on 15 planes.
#
# Single draws and pairs look uniform, so only the test in three dimensions catches it.

target: uniform(0, 1)
method: lcg
params:                       # x <- (a*x + c) mod m
  a: 65539
  c: 0
  m: 2^31
  x0: 1
  iterations: 100000
