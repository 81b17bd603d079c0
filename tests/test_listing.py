"""Finding runs again: `runs`, `show`, `--name`, and what `compare` says of many runs."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harness import config_of, run, write

from sampler_cli.report.listing import describe_settings
from sampler_cli.runs.comparing import _odd_ones
from sampler_cli.store import folders
from sampler_cli.store.settings import differing, settings_of

QUICK = ("--json", "--no-plots")


def normal(mean=0, **params):
    return run(
        "normal(m, 1)", "inverse_transform", {"constants": {"m": mean}}, **{"iterations": 1000} | params
    )


def test_runs_of_one_second_are_in_order_even_in_a_copy(sampler, monkeypatch):
    monkeypatch.setattr(folders, "_STAMP", "%Y")  # so that the names give no order
    config = write(config_of("normal(0, 1)", "inverse_transform"))
    for name, size in (("b", 1000), ("c", 1100), ("a", 1200)):
        folder = sampler("run", config, "--name", name, "--set", f"iterations={size}", *QUICK).json["folder"]
        assert folder.endswith(f"_{name}")
    shutil.copytree("outputs", "copy")  # which makes `latest` a folder
    for path in Path("copy").rglob("*"):
        os.utime(path, (0, 0))
    for where in ([], ["copy"]):
        found = sampler("runs", *where, "--json").json["runs"]
        assert [(each["name"], each["settings"]) for each in found] == [
            ("a", {"params.iterations": 1200}),
            ("c", {"params.iterations": 1100}),
            ("b", {"params.iterations": 1000}),
        ]
    assert "iterations=1200" in sampler("runs").out.splitlines()[2]


def test_every_kind_of_folder_is_listed_or_left_out(sampler):
    assert (sampler("runs", "--json").json["runs"], sampler("runs", "absent").code) == ([], 2)
    _, killed, damaged = (Path(normal(mean)["folder"]) for mean in range(3))
    (killed / "summary.json").unlink()
    (damaged / "summary.json").write_text("{")
    (damaged / "config.yaml").write_bytes(b"\xff[")
    sampler("sweep", "config.yaml", "--param", "m", "--values", "1,2", "--name", "means", *QUICK)
    Path("outputs/notes").mkdir()
    write({"target": "mine"}, "outputs/notes/config.yaml")
    Path("outputs/notes/summary.json").write_text("[1]")
    found = sampler("runs", "--json").json["runs"]
    assert [each["status"] for each in found] == ["passed", "damaged", "interrupted", "passed"]
    assert (found[0]["folder"].endswith("_means"), found[0]["parameters"]) == (True, ["m"])
    assert (found[2]["params"]["iterations"], found[2]["settings"]) == (1000, {"constants.m": 1})
    assert "sweep over m" in sampler("runs").out


def test_listing_does_not_import_numpy():
    normal()
    command = [sys.executable, "-X", "importtime", "-m", "sampler_cli", "runs"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("passed" in done.stdout, "numpy" in done.stderr) == (True, False)


def test_only_real_differences_are_given():
    def settings(prior="1", digest="aa", method="slice", **params):
        config = {"name": prior, "target": {"model": f"mu ~ normal(0, {prior})\ny ~ normal(mu, 1)\n"}}
        summary = {"method": method, "params": params, "provenance": {"data_sha256": {"d/y.csv": digest}}}
        return settings_of(config, summary)

    assert differing([settings(seed=1, width=2), settings(seed=2, width=2.0)]) == [
        {"params.seed": 1},
        {"params.seed": 2},
    ]
    assert differing([settings(seed=1), settings("5", "bb", seed=2)])[1] == {
        "target.model line 1": "mu ~ normal(0, 5)",
        "file y.csv": "bb",
    }
    assert differing([settings(width=2), settings(method="hmc", steps=3)])[1] == {"method": "hmc"}
    first, second = (describe_settings({"target": "x" * 99 + end}) for end in "ab")
    assert (first != second, len(first) < 50) == (True, True)


@pytest.mark.parametrize(
    "arguments",
    [["run", "--set", "M=1"], ["sweep", "--values", "1,3"], ["sweep", "--values", "1", "--strict"]],
)
def test_show_repeats_the_table_the_summary_and_the_exit_code(sampler, arguments):
    first = sampler(*arguments, "bumps_rejection", "--set", "iterations=3000", "--no-plots")
    assert sampler("show", "outputs/latest")[:2] == first[:2]
    assert sampler("show", "outputs/latest", "--json").out == Path("outputs/latest/summary.json").read_text()


def test_compare_begins_with_the_settings_and_names_the_odd_run_of_thirty(sampler):
    made = [normal(mean=int(seed == 11), seed=seed, iterations=1000 + seed)["folder"] for seed in range(30)]
    everything = (*made, "outputs/latest", "outputs/latest.txt")
    summary = sampler("compare", *everything, "--json").json
    assert [each["is_odd"] for each in summary["runs"]] == [seed == 11 for seed in range(30)]
    assert f"odd one out is run 12 ({made[11]})" in summary["message"]
    assert 11 in summary["checks"][0]["between"]
    code, out, _ = sampler("compare", *made)
    *lines, _ = out.splitlines()
    assert (code, max(map(len, lines)) <= 80) == (3, True)
    assert lines[13].split()[:5] == ["12", "iterations=1011,", "m=1", "1,011", "passed,"]


def test_runs_that_do_not_fit_side_by_side_stay_in_one_table(sampler):
    made = [normal(mean=1000 + (seed == 3), seed=seed)["folder"] for seed in range(4)]
    for some, heading in (
        (made[2:], ["run", "1", "run", "2", "gap"]),
        (made, ["from", "in", "run", "to"]),
    ):
        lines = sampler("compare", *some).out.splitlines()
        assert any(line.split()[: len(heading)] == heading for line in lines)
        assert sum(line.startswith("x ") for line in lines) == 1


def test_a_baseline_needs_only_its_summary(sampler):
    baseline, new = (Path(normal(seed=seed)["folder"]) for seed in (1, 2))
    (baseline / "config.yaml").unlink()
    found = sampler("compare", baseline, new, "--json").json["runs"]
    assert [each["settings"] for each in found] == [{"params.seed": 1}, {"params.seed": 2}]


@pytest.mark.parametrize(
    ("conflicts", "count", "odd"),
    [
        ([(0, 1)], 2, []),
        ([(0, 1)], 3, []),
        ([(0, 2), (1, 2)], 3, [2]),
        (itertools.product((0, 1), (2, 3)), 4, []),
        (itertools.product((0, 1), (2, 3, 4)), 5, [0, 1]),
        (itertools.combinations(range(4), 2), 4, []),
    ],
)
def test_a_run_is_called_odd_only_against_a_majority_that_agrees(conflicts, count, odd):
    assert sorted(_odd_ones(set(conflicts), count)) == odd
