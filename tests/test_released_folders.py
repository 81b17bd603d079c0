"""Folders that a release wrote must load, report, export and resume. They are never written again.

`folders/freeze.py` made them. These tests use only what users have: the commands, `load` and the files. New
draws differ in their last bits between machines, so they are compared only with exact answers.
"""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import failures, misses

import sampler_cli

pytestmark = pytest.mark.filterwarnings("ignore:.*(Failed checks|failed a check):UserWarning")

FOLDERS = Path(__file__).with_name("folders")
QUICK = ("--json", "--no-plots")
# Runs this short may have too few effective draws, or chains that agree less well than the checks ask.
FAILED_BY_SHORT_RUNS = {"ess", "r_hat"}

GAMMA = {"x.mean": 1.5}
_BUMP_MASSES = np.array([0.3, 0.7 * math.sqrt(0.3)])
TRUTHS = {
    "auto": {"fault.yes": 0.9 / (0.9 + 0.9999)},
    "bootstrap": {"statistic.mean": 5.25, "results.statistic.variance": 0.3875 / 8},
    "gibbs": {"a.mean": 3 / 2.25, "b.mean": 1.5, "c.mean": 1},
    "hmc": GAMMA,
    "ising": {"magnetization.mean": 0},
    "killed_in_burn_in": {"x[0].mean": 1, "x[1].variance": 2},
    "killed_in_sampling": {"m[2].mean": 4.8, "m[0].variance": 0.8},
    "killed_sweep": GAMMA,
    "mcem": {"theta.mean": (15 + math.sqrt(53809)) / 394},
    "metropolis": {"mu.mean": 3.7 / 3.04},
    "mixture": GAMMA,
    "network": {"rain.yes": 0.3, "hose.on": 0.63},
    "rejection": {"x.mean": 1 / 3, "log_z": 0},
    "shards": {"mu.mean": 4},
    "smc": {"mu.mean": 42 / 8.04},
    "stop": GAMMA,
    "sweep": GAMMA,
    "tempering": {"x.mean": _BUMP_MASSES @ [0.3, 2] / _BUMP_MASSES.sum()},
}
# The first two are shorter than a block, so they are drawn again from the end of the burn-in. Monte Carlo EM
# keeps only the draws of its last E step, which it repeats.
DRAWN_AGAIN = {"auto", "metropolis", "mcem"}
STILL_TUNING = {"killed_in_burn_in", "mcem"}

# State keys, by the part after the last slash.
COUNTERS = {"proposals", "accepted", "evaluations", "round_trips", "swaps", "swap_turns", "move_turns"}
TUNING = {"step", "steps", "length", "root", "width", "widths", "abscissae", "betas"}
HEAD_START = 10**7  # more than any of these runs counts by itself

ALL = sorted(path.parent for path in FOLDERS.glob("format_*/*/config.yaml"))
KILLED = [folder for folder in ALL if not (folder / "summary.json").exists()]
FINISHED = [folder for folder in ALL if folder not in KILLED]
SWEEPS = [folder for folder in ALL if "sweep" in folder.name]


def each(folders):
    return pytest.mark.parametrize("frozen", folders, ids=lambda path: f"{path.parent.name}/{path.name}")


def copy_of(frozen):
    return Path(shutil.copytree(frozen, Path("outputs", frozen.name)))


def runs_in(folder):
    """The points of a sweep, or else the run itself."""
    return sorted(path.parent for path in folder.glob("*/config.yaml")) or [folder]


def arrays(path):
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def state_file(run):
    (path,) = run.glob("checkpoint/*.state.npz")
    return path


def record_in(state):
    return json.loads(str(state["record"]))


def shard_states(run):
    """By shard and key. The file holds a later shard's array only where it differs from the first's."""
    state = arrays(state_file(run))
    keys = [key.removeprefix("0/") for key in state if key.startswith("0/")]
    return {
        f"{shard}/{key}": state.get(f"{shard}/{key}", state[f"0/{key}"])
        for shard in range(record_in(state)["counts"]["teams"])
        for key in keys
    }


def keys_among(names, state):
    return [key for key in state if key[0].isdigit() and key.rpartition("/")[2] in names]


def figures_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*.png")}


def released_figures(frozen):
    return set(json.loads(frozen.with_name("figures.json").read_text("utf-8"))[frozen.name])


def resumed(sampler, frozen, folder):
    """Finishes a killed run, or doubles a finished one or a sweep's last point. Returns that run's folder."""
    run = runs_in(folder)[-1]
    if frozen in KILLED:
        outcome = sampler("resume", folder, *QUICK)
    else:
        longer = 5000 if frozen.name == "stop" else 2 * summary_in(run)["params"]["iterations"]
        outcome = sampler("resume", run, "--iterations", longer, *QUICK)
    assert outcome.code in (0, 3), outcome.err
    assert "damaged" not in outcome.err
    return run


def draws_stored_in(run):
    """By name. A killed run has them in the numbered files of its checkpoint, if it got past the burn-in."""
    if (run / "samples.npz").exists():
        return arrays(run / "samples.npz")
    segments = [arrays(path)["points"] for path in sorted(run.glob("checkpoint/*[0-9].npz"))]
    return {"points": np.concatenate(segments, axis=-1)} if segments else {}


def assert_stored_draws_come_first(frozen, run):
    if frozen.name in DRAWN_AGAIN:
        return
    stored = draws_stored_in(runs_in(frozen)[-1])
    assert stored or frozen.name == "killed_in_burn_in"
    samples = sampler_cli.load(run).samples
    if "points" in stored:  # shaped (elements, chains, draws); each killed run has one variable
        (name,) = samples
        points = np.moveaxis(stored["points"], 0, -1)
        stored = {name: points.reshape(*points.shape[:2], *samples[name].shape[2:])}
    for name, values in stored.items():
        assert samples[name].shape[1] > values.shape[1]
        np.testing.assert_array_equal(samples[name][:, : values.shape[1]], values, name, strict=True)


def test_every_folder_has_an_exact_answer_and_a_recipe():
    assert {folder.name for folder in ALL} == set(TRUTHS)
    assert {config.stem for config in FOLDERS.glob("configs/*.yaml")} == set(TRUTHS)


@each(FINISHED)
def test_it_loads_and_exports(sampler, frozen):
    folder = copy_of(frozen)
    assert sampler_cli.load(folder).passed == summary_in(frozen)["passed"]
    for run, original in zip(runs_in(folder), runs_in(frozen), strict=True):
        samples = arrays(original / "samples.npz")
        loaded = sampler_cli.load(run)
        np.testing.assert_equal(dict(loaded.samples), samples)
        assert (summary_in(original) | {"folder": loaded.summary["folder"]}).items() <= loaded.summary.items()

        assert sampler("export", run).code == 0
        with (run / "draws.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        assert len(rows) == loaded.summary["draws"]
        for name, values in samples.items():
            labels = loaded.summary["variables"].get(name, {}).get("labels")
            exported = [labels.index(row[name]) if labels else float(row[name]) for row in rows]
            np.testing.assert_allclose(exported, values.ravel(), err_msg=name)
        assert sampler("export", run, "--format", "netcdf").code == 0
        assert (run / "draws.nc").stat().st_size > 0
        assert sampler("compare", run, run).code == 0


@each(FINISHED)
@pytest.mark.slow
def test_it_reports_with_the_figures_of_its_release(sampler, frozen):
    folder = copy_of(frozen)
    assert sampler("report", folder).code == 0
    assert figures_in(folder) == released_figures(frozen)
    assert (folder / "report.html").is_file()


@each(FINISHED)
def test_resuming_it_with_nothing_to_add_changes_nothing(sampler, frozen):
    folder = copy_of(frozen)
    assert "finished already" in sampler("resume", folder).err
    for path in filter(Path.is_file, frozen.rglob("*")):
        assert (folder / path.relative_to(frozen)).read_bytes() == path.read_bytes()


@each(FINISHED)
def test_it_extends_to_a_sound_longer_run(sampler, frozen):
    run = resumed(sampler, frozen, copy_of(frozen))
    assert_stored_draws_come_first(frozen, run)
    summary, before = sampler_cli.load(run).summary, summary_in(runs_in(frozen)[-1])
    assert summary["draws"] > before["draws"] or frozen.name == "mcem"
    assert summary["results"].get("chosen") == before["results"].get("chosen")
    assert set(failures(summary)) <= FAILED_BY_SHORT_RUNS
    assert not misses(summary, TRUTHS[frozen.name])


@each(KILLED)
def test_a_killed_one_finishes_and_then_reports_and_exports(sampler, frozen):
    folder = copy_of(frozen)
    with pytest.raises(sampler_cli.InvalidInput, match="did not finish"):
        sampler_cli.load(folder)
    run = resumed(sampler, frozen, folder)
    assert_stored_draws_come_first(frozen, run)
    summary = sampler_cli.load(run).summary
    assert set(failures(summary)) <= FAILED_BY_SHORT_RUNS
    assert not misses(summary, TRUTHS[frozen.name])
    if frozen in SWEEPS:
        assert len(sampler_cli.load(folder).summary["points"]) == 3
        for path in filter(Path.is_file, runs_in(frozen)[0].rglob("*")):
            assert (folder / path.relative_to(frozen)).read_bytes() == path.read_bytes()

    assert sampler("export", run).code == 0
    assert len((run / "draws.csv").read_text("utf-8").splitlines()) == 1 + summary["draws"]
    assert sampler("report", run).code == 0
    expected = {figure for figure in released_figures(frozen) if (folder / figure).is_relative_to(run)}
    # Whether a trajectory diverges is a matter of the new draws.
    differing = figures_in(folder) ^ expected
    assert {Path(figure).name for figure in differing} <= {"divergences.png"}


@each(ALL)
def test_tuning_and_counters_are_carried_over(sampler, frozen):
    """A run that began again from its seed would reach the same state, so the stored state is marked."""
    folder = copy_of(frozen)
    path = state_file(runs_in(folder)[-1])
    state = arrays(path)
    # Parallel tempering works out `accepted` afresh from its other counts.
    counters = keys_among(COUNTERS - {"accepted"} if "0/swaps" in state else COUNTERS, state)
    tuning = [] if frozen.name in STILL_TUNING else keys_among(TUNING, state)
    state |= {key: state[key] + HEAD_START for key in counters}
    state |= {key: np.nextafter(state[key], 0) for key in tuning}
    if "0/grouping_seed" in state:  # all that a bootstrap keeps
        tuning.append("0/grouping_seed")
        state["0/grouping_seed"] += 1
    assert counters or tuning
    np.savez(path, **state)

    run = resumed(sampler, frozen, folder)
    assert_stored_draws_come_first(frozen, run)
    after = shard_states(run)
    for key in tuning:
        np.testing.assert_array_equal(after[key], state[key], key)
    for key in counters:
        # The end of the burn-in sets the other counters back to zero.
        if frozen.name != "killed_in_burn_in" or key == "0/evaluations":
            assert np.all(after[key] >= state[key]), key
    assert summary_in(run)["evaluations"] >= HEAD_START * len(keys_among({"evaluations"}, state))


@each([folder for folder in ALL if folder not in SWEEPS])
def test_a_new_run_stores_all_that_the_release_stored(sampler, frozen):
    new = Path(sampler("run", copy_of(frozen) / "config.yaml", *QUICK).json["folder"])
    assert state_file(new).name == state_file(frozen).name
    old_state, new_state = arrays(state_file(frozen)), arrays(state_file(new))
    assert record_in(new_state).keys() >= record_in(old_state).keys()
    assert new_state.keys() >= {key for key in old_state if key.startswith("burn_in/")}

    written = shard_states(new)
    for key, values in shard_states(frozen).items():
        assert (written[key].dtype, written[key].ndim) == (values.dtype, values.ndim), key
        # The draws decide how many stages, E-step draws and divergences there are.
        if frozen.name not in ("smc", "mcem") and not key.endswith("divergent_points"):
            assert written[key].shape == values.shape, key
    for path in frozen.glob("*.npz"):
        assert arrays(new / path.name).keys() >= arrays(path).keys()
