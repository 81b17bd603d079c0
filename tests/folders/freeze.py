"""Makes a small run folder from each config in `configs/`, with the `sampler` that is on the PATH.

    python tests/folders/freeze.py tests/folders/format_2

Run it with a release, once for each format. A folder that exists is left alone, since the tests need what
that release wrote. `figures.json` lists the figures that the release draws for each folder.

A checkpoint holds only whole blocks of iterations, so where size allows, a config asks for whole blocks.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

CONFIGS = Path(__file__).with_name("configs")
PAUSE_SECONDS = 4.5  # longer than the time between checkpoints
FINISHED = (0, 3)  # exit codes; a run this short may fail a check

# For each run that is killed: its folder under the output directory, and the count to reach in a checkpoint.
KILLED = {
    "killed_in_burn_in": ("2*", "windows", 8),
    "killed_in_sampling": ("2*", "blocks", 2),
    "killed_sweep": ("2*/001_*", "blocks", 1),
}


def finish(*arguments, directory):
    code = subprocess.run(["sampler", *arguments, "--quiet"], cwd=directory, check=False).returncode
    if code not in FINISHED:
        sys.exit(f"sampler {' '.join(arguments)} exited with {code}.")


def wait_for(condition, process):
    while not condition():
        if process.poll() is not None:
            sys.exit("The run ended before it could be killed.")
        time.sleep(0.001)


def kill(*arguments, directory, folder, count, least):
    """Sends SIGKILL once a checkpoint has reached the count. Each pause makes the next checkpoint due."""

    def saved_counts():
        for path in directory.glob(f"outputs/{folder}/checkpoint/*.state.npz"):
            with np.load(path) as state:
                return json.loads(str(state["record"]))["counts"]
        return {}

    with subprocess.Popen(["sampler", *arguments, "--quiet"], cwd=directory) as process:
        try:
            wait_for(lambda: any(directory.glob(f"outputs/{folder}/config.yaml")), process)
            while (counts := saved_counts()).get(count, 0) < least:
                process.send_signal(signal.SIGSTOP)
                time.sleep(PAUSE_SECONDS)
                process.send_signal(signal.SIGCONT)
                wait_for(lambda: saved_counts() != counts, process)
                time.sleep(0.005)
        finally:
            process.kill()


def freeze(config, destination):
    """Works in a temporary directory with relative paths, so that the folder names no place on a machine."""
    is_sweep = "sweep" in yaml.safe_load(config.read_text("utf-8"))
    command = ("sweep" if is_sweep else "run", config.name, "--workers", "1", "--no-plots")
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(shutil.copytree(CONFIGS, Path(scratch, "configs")))
        if config.stem in KILLED:
            folder, count, least = KILLED[config.stem]
            kill(*command, directory=directory, folder=folder, count=count, least=least)
        else:
            finish(*command, directory=directory)
        shutil.copytree(directory / "outputs" / "latest", destination)


def figures_of(folder):
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(folder, Path(scratch, "outputs", folder.name)))
        finish("resume", str(copy), "--no-plots", directory=scratch)
        finish("report", str(copy), directory=scratch)
        return sorted(path.relative_to(copy).as_posix() for path in copy.rglob("*.png"))


def main(destination):
    figures = {}
    for config in sorted(CONFIGS.glob("*.yaml")):
        folder = destination / config.stem
        if not folder.exists():
            freeze(config, folder)
        figures[config.stem] = figures_of(folder)
    (destination / "figures.json").write_text(json.dumps(figures, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
