"""Usage: with_pgmpy.py BIF DRAWS [NODE=STATE ...]. Forward draws, or with evidence likelihood weighting."""

import json
import sys
import time

import numpy as np
from pgmpy.factors.discrete import State
from pgmpy.readwrite import BIFReader
from pgmpy.sampling import BayesianModelSampling

sampling, draws = BayesianModelSampling(BIFReader(sys.argv[1]).get_model()), int(sys.argv[2])
options = {"size": draws, "seed": 1, "show_progress": False, "n_jobs": 1}
began = time.perf_counter()
if evidence := [State(*pair.split("=")) for pair in sys.argv[3:]]:
    table = sampling.likelihood_weighted_sample(evidence, **options)
else:
    table = sampling.forward_sample(**options)
seconds = time.perf_counter() - began
share = np.average(table["TPR"] == "LOW", weights=table.get("_weight"))
print(json.dumps({"seconds": seconds, "draws": draws, "share": share}))
