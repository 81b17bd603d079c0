"""Usage: with_scipy.py pinv|tdr|uniforms|mean|median SIZE. The seconds include set-up, and not imports."""

import json
import math
import sys
import time
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.stats import sampling

job, size = sys.argv[1], int(sys.argv[2])
rng = np.random.Generator(np.random.SFC64(1))
sample = np.loadtxt("sample.csv", skiprows=1) if job in ("mean", "median") else None
began = time.perf_counter()
if job == "pinv":
    bumps = SimpleNamespace(
        pdf=lambda x: 0.3 * math.exp(-((x - 0.3) ** 2)) + 0.7 * math.exp(-((x - 2) ** 2) / 0.3)
    )
    draws = sampling.NumericalInversePolynomial(bumps, center=1, random_state=rng).rvs(size)
elif job == "tdr":
    gamma = SimpleNamespace(pdf=lambda x: x * x * math.exp(-x), dpdf=lambda x: (2 - x) * x * math.exp(-x))
    draws = sampling.TransformedDensityRejection(gamma, mode=2, domain=(0, math.inf), random_state=rng).rvs(
        size
    )
elif job == "uniforms":
    draws = np.empty(3 * size // 1000)
    for _ in range(1000):
        rng.random(out=draws)
else:
    found = stats.bootstrap((sample,), getattr(np, job), n_resamples=size, method="BCa", rng=rng)
seconds = time.perf_counter() - began
print(
    json.dumps(
        {"seconds": seconds} | ({"mean": draws.mean()} if sample is None else {"se": found.standard_error})
    )
)
