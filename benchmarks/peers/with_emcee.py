"""Usage: with_emcee.py SIGMA CHAINS STEPS. Prints its findings as JSON."""

import json
import sys
import time

import emcee
import numpy as np
from mixture import log_density

sigma, chains, steps = float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
sampler = emcee.EnsembleSampler(
    chains,
    2,
    lambda points: log_density(points[:, 0], points[:, 1], np.logaddexp),
    moves=emcee.moves.GaussianMove(sigma**2),
    vectorize=True,
)
began = time.perf_counter()
sampler.run_mcmc(np.tile([-9.0, 9.0], (chains, 1)), steps, skip_initial_state_check=True)
seconds = time.perf_counter() - began
print(json.dumps({"seconds": seconds, "acceptance_rate": sampler.acceptance_fraction.mean()}))
