"""Usage: with_numpyro.py DRAWS. NUTS on eight schools, in 4 chains, timed once compiled."""

import json
import sys
import time

import arviz
import jax
import numpy as np
import numpyro
from numpyro.distributions import HalfCauchy, Normal
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
EFFECT, ERROR = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18.0]])


def schools():
    mu, tau = numpyro.sample("mu", Normal(0, 5)), numpyro.sample("tau", HalfCauchy(5))
    z = numpyro.sample("z", Normal(np.zeros(8), 1))
    numpyro.sample("effect", Normal(mu + tau * z, ERROR), obs=EFFECT)


@jax.jit
def chain(key):
    mcmc = MCMC(NUTS(schools), num_warmup=500, num_samples=int(sys.argv[1]), progress_bar=False)
    mcmc.run(key)
    return mcmc.get_samples()


keys = jax.random.split(jax.random.key(1), 4)
compiled = chain.lower(keys[0]).compile()
began = time.perf_counter()
chains = jax.block_until_ready([compiled(key) for key in keys])
seconds = time.perf_counter() - began
draws = {name: np.stack([each[name] for each in chains]) for name in chains[0]}
ess = min(float(each.min()) for each in arviz.ess(arviz.convert_to_dataset(draws)).values())
print(json.dumps({"seconds": seconds, "ess": ess, "mean": draws["mu"].mean()}))
