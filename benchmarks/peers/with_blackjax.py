"""Usage: with_blackjax.py SIGMA CHAINS STEPS [whole]. Prints its findings as JSON.

The seconds leave compilation out. With `whole` the chains run only once, as in a user's script.
"""

import json
import sys
import time

import blackjax
import jax
import jax.numpy as jnp
from mixture import log_density

jax.config.update("jax_enable_x64", True)
sigma, chains, steps = float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
walk = blackjax.additive_step_random_walk(
    lambda point: log_density(point[0], point[1], jnp.logaddexp), blackjax.mcmc.random_walk.normal(sigma)
)


def step(states, keys):
    states, info = jax.vmap(walk.step)(keys, states)
    return states, (states.position, info.is_accepted)


@jax.jit
def sample(key):
    states = jax.vmap(walk.init)(jnp.tile(jnp.array([-9.0, 9.0]), (chains, 1)))
    points, accepted = jax.lax.scan(step, states, jax.random.split(key, (steps, chains)))[1]
    return points, accepted.mean()


key = jax.random.key(1)
compiled = sample.lower(key).compile()
if "whole" not in sys.argv:
    jax.block_until_ready(compiled(key))
began = time.perf_counter()
points, rate = jax.block_until_ready(compiled(key))
print(json.dumps({"seconds": time.perf_counter() - began, "acceptance_rate": float(rate)}))
