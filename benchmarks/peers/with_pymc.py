"""Usage: with_pymc.py schools|regression pymc|nutpie DRAWS. NUTS in 4 chains, one after another.

For nutpie the seconds leave compilation out.
"""

import json
import sys
import time

import arviz
import numpy as np
import pymc as pm

job, engine, draws = sys.argv[1], sys.argv[2], int(sys.argv[3])
with pm.Model() as model:
    if job == "schools":
        mu, tau, z = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), pm.Normal("z", 0, 1, shape=8)
        pm.Normal(
            "effect", mu + tau * z, [15, 10, 16, 11, 9, 11, 10, 18], observed=[28, 8, -3, 7, -1, 1, 18, 12]
        )
    else:
        table = np.loadtxt("regression.csv", delimiter=",", skiprows=1)
        b, sigma = pm.Normal("b", 0, 10, shape=9), pm.HalfNormal("sigma", 5)
        pm.Normal("y", np.c_[np.ones(len(table)), table[:, 1:]] @ b, sigma, observed=table[:, 0])

if engine == "nutpie":
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    began = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, chains=4, cores=1, seed=1, progress_bar=False)
else:
    began = time.perf_counter()
    options = {"progressbar": False, "compute_convergence_checks": False}
    trace = pm.sample(draws, tune=500, chains=4, cores=1, random_seed=1, model=model, **options)
seconds = time.perf_counter() - began
ess = min(float(each.min()) for each in arviz.ess(trace.posterior).values())
answer = trace.posterior["mu"] if job == "schools" else trace.posterior["b"][..., 1]
print(json.dumps({"seconds": seconds, "ess": ess, "mean": float(answer.mean())}))
