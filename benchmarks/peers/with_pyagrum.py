"""Usage: with_pyagrum.py BIF DRAWS [NODE=STATE ...]. Forward draws, or with evidence likelihood weighting."""

import json
import sys
import time

import pyagrum as gum

gum.setNumberOfThreads(1)
network, draws = gum.loadBN(sys.argv[1]), int(sys.argv[2])
began = time.perf_counter()
if evidence := dict(pair.split("=") for pair in sys.argv[3:]):
    weighting = gum.WeightedSampling(network)
    weighting.setEvidence(evidence)
    weighting.setMaxIter(draws)
    weighting.setPeriodSize(draws // 4)
    weighting.setEpsilon(0)
    weighting.setMinEpsilonRate(0)
    weighting.makeInference()
    seconds, draws = time.perf_counter() - began, weighting.nbrIterations()
    share = weighting.posterior("TPR")[{"TPR": "LOW"}]
else:
    generator = gum.BNDatabaseGenerator(network)
    generator.drawSamples(draws)
    seconds = time.perf_counter() - began
    column = generator.varOrderNames().index("TPR")
    share = sum(generator.samplesLabelAt(row, column) == "LOW" for row in range(draws)) / draws
print(json.dumps({"seconds": seconds, "draws": draws, "share": share}))
