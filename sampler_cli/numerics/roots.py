from sampler_cli.numerics.bisection import by_newton as by_newton  # MOVED
