"""Usage: with_arviz.py SAMPLES_NPZ. Bulk and tail ESS and R-hat of every variable."""

import json
import sys
import time

import arviz
import numpy as np

draws = arviz.convert_to_dataset(dict(np.load(sys.argv[1])))
arviz.ess(draws.isel(draw=slice(1000)))  # any compilation is left out
began = time.perf_counter()
found = {"ess": arviz.ess(draws), "ess_tail": arviz.ess(draws, method="tail"), "r_hat": arviz.rhat(draws)}
seconds = time.perf_counter() - began
print(json.dumps({"seconds": seconds} | {key: float(each["x"]) for key, each in found.items()}))
