# Park and Miller's "minimal standard" random number generator, which visits every state except 0.

target: uniform(0, 1)
method: lcg
params:                       # x <- (a*x + c) mod m
  a: 16807
  c: 0
  m: 2^31 - 1
  x0: 1
  iterations: 100000
