"""Usage: with_nutpie.py MODEL DATA SETTINGS VARIABLE... nutpie's NUTS in 4 chains, one after another."""

import json
import sys

import arviz
import numpy as np
import nutpie
import pymc as pm
import pymc_models
from posteriors import moments, read_data

name, path, settings, *report = sys.argv[1:]
with pm.Model() as model:
    getattr(pymc_models, name)(read_data(path))
compiled = nutpie.compile_pymc_model(model)
options = {"chains": 4, "cores": 1, "progress_bar": False, "save_warmup": False}
posterior = nutpie.sample(compiled, **options, **json.loads(settings)).posterior[report]
ess = min(float(each.min()) for each in arviz.ess(posterior).values())
estimates = moments({each: np.concatenate(posterior[each].values) for each in report})
print(json.dumps({"ess": ess, "estimates": estimates}))
