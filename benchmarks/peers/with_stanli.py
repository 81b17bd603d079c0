"""Usage: with_stanli.py MODEL DATA SETTINGS VARIABLE... Stan's NUTS in 4 chains, one after another."""

import json
import sys
from pathlib import Path

import stanli
from posteriors import moments, read_data

name, path, settings, *report = sys.argv[1:]
program = Path(__file__).with_name("stan") / f"{name}.stan"
model = stanli.Model(stan_file=program, data=read_data(path), fast_math=True)
fit = model.sample(chains=4, parallel_chains=1, refresh=0, **json.loads(settings))
estimates = moments({each: fit[each] for each in report})
print(json.dumps({"ess": fit.summary(report).ess_bulk.min(), "estimates": estimates}))
