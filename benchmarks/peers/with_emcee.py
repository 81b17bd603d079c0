"""Usage: with_emcee.py TARGET WALKERS STEPS SEED FILE. Saves every step of emcee's default move."""

import sys

import emcee
import ensemble_targets
import numpy as np

name, file = sys.argv[1], sys.argv[5]
walkers, steps, seed = map(int, sys.argv[2:5])
start = np.array(ensemble_targets.STARTS[name])
ball = np.random.default_rng(seed).normal(start, 1e-4 * np.abs(start), (walkers, len(start)))
sampler = emcee.EnsembleSampler(walkers, len(start), getattr(ensemble_targets, name), vectorize=True)
sampler.run_mcmc(emcee.State(ball, random_state=np.random.RandomState(seed).get_state()), steps)
np.save(file, sampler.get_chain().T)
