"""Usage: with_jags.py SWEEPS. Pump failures in 2 chains. The seconds leave out writing the draws."""

import json
import subprocess
import sys
import time
from pathlib import Path

import arviz
import numpy as np

Path("pumps.bug").write_text("""model {
  beta ~ dgamma(0.01, 1)
  for (i in 1:10) {
    lambda[i] ~ dgamma(1.802, beta)
    failures[i] ~ dpois(lambda[i] * time[i])
  }
}""")
Path("pumps.R").write_text("""failures <- c(5, 1, 5, 14, 3, 19, 1, 1, 4, 22)
time <- c(94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.048, 1.048, 2.096, 10.48)
""")
SCRIPT = f"""model in pumps.bug
data in pumps.R
compile, nchains(2)
initialize
update 100
monitor beta
monitor lambda
update {sys.argv[1]}
"""


def seconds_of(script):
    Path("pumps.cmd").write_text(script + "exit\n")
    began = time.perf_counter()
    subprocess.run(["jags", "pumps.cmd"], check=True, capture_output=True)
    return time.perf_counter() - began


seconds = seconds_of(SCRIPT)
seconds_of(SCRIPT + "coda beta\n")  # it mixes slowest
beta = np.stack([np.loadtxt(f"CODAchain{chain}.txt")[:, 1] for chain in (1, 2)])
print(json.dumps({"seconds": seconds, "ess": float(arviz.ess(beta)), "mean": beta.mean()}))
