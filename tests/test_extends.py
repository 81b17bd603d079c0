import pickle
import shutil
from pathlib import Path

import pytest
from harness import assert_same_run, prepared, refusal, write

from sampler_cli.config import loading, overrides
from sampler_cli.errors import InvalidInput
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.sweep.plan import plan_sweep

MODEL = "m ~ normal(0, 10); y ~ normal(m, 1)"


def files(**texts):
    """Writes YAML files, with __ in a name for a slash."""
    for name, text in texts.items():
        path = Path(name.replace("__", "/") + ".yaml")
        path.parent.mkdir(parents=True, exist_ok=True)
        write(text, path)


def test_some_sections_are_merged_and_the_others_replaced():
    files(
        first="target: {pdf: exp(-x^2), variables: {x: [0, 1]}}\nmethod: MH\nwarmup: 5\nthin: 2\nchains: 3",
        second="extends: first.yaml\nconstants: {a: 1, b: a + 1}\nchecks: {r-hat: 2}\nquantiles: [0.1]",
    )
    found = prepared(
        "extends: second.yaml\ndistribution: exp(-x^4)\nparams: {burn_in: 7, thin: null}\n"
        "constants: {c: b + 1, a: 10}\nchecks: {r_hat: 3}\nquantiles: [0.2]"
    )
    assert [found.params[key] for key in ("burn_in", "thin", "chains")] == [7, 1, 3]
    assert (found.target.constants["c"].scalar, found.target.lower[0]) == (12, -float("inf"))
    assert (found.config.checks.r_hat, found.config.quantiles, found.name) == (3, [0.2], "config")
    assert "extends" not in found.resolved_config()


def test_another_method_drops_only_the_parameters_of_the_bases_own():
    files(
        bumps="target: two_bumps\nmethod: rejection\nproposal: normal(1, 2)\nC: 3\nn_samples: 50",
        generator="target: uniform(0, 1)\nmethod: lcg\nx0: 7",
    )
    params = prepared("extends: bumps.yaml\nmethod: MH").params
    assert (params["proposal"], params["iterations"]) == ("normal(1, 2)", 50)
    with pytest.raises(InvalidInput, match="--set C=2"):
        prepare(overrides.overridden(loading.read("config.yaml"), ["C=2"]))
    assert "line 3, M" in refusal("extends: bumps.yaml\nmethod: MH\nM: 2")
    assert "start" not in prepared("extends: generator.yaml\nmethod: MH").params


def test_a_bundled_example_can_be_the_base():
    found = prepared("extends: mixture_metropolis\nsigma_q: 10")
    assert (found.params["sigma_q"], found.target.names) == (10, ["x", "y"])


def test_each_path_is_relative_to_the_file_that_names_it():
    files(
        a__b__first={"target": {"model": MODEL, "data": ["d.csv", {"note": "d.csv"}]}, "method": "slice"},
        a__second={
            "extends": "b/first.yaml",
            "quantities": {"q": {"python": "f.py:q"}},
            "sweep": {"target.data": ["e.csv"], "cases": [{"quantities": {"r": {"python": "f.py:q"}}}]},
        },
        c__third="extends: ../a/second.yaml",
    )
    write("y\n1\n", "a/b/d.csv")
    write("y\n2\n", "a/e.csv")
    write("def q(points):\n    return points[:, 0]\n", "a/f.py")
    third = loading.read("c/third.yaml", allow_code=True)
    assert third.get("target", "data") == ["../a/b/d.csv", {"note": "d.csv"}]
    assert set(prepare(third).inputs.files) == {"../a/b/d.csv", "../a/f.py"}
    assert set(plan_sweep(third).inputs.files) == {"../a/e.csv", "../a/f.py"}


def test_a_mistake_is_placed_in_the_file_where_it_was_written():
    files(
        a__first="target:\n  model: |\n    m ~ normal(0, 1)\n    k = mm\nmethod: MH\nchains: 0\nthin: 0",
        a__second="extends: first.yaml\nparameters:\n  warmup: -1",
    )
    message = refusal("extends: a/second.yaml\nthin: 2\nsigma_q: wide")
    assert [line.partition(":")[0] for line in message.replace("\\", "/").splitlines()] == [
        "a/first.yaml, line 4, target.model",
        "a/first.yaml, line 6, chains",
        "a/second.yaml, line 3, parameters.warmup",
        "config.yaml, line 3, sigma_q",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("extends: config.yaml", "config.yaml, line 1, extends: There is a cycle"),
        ("extends: a/loop.yaml", "config.yaml extends loop.yaml extends config.yaml"),
        ("extends: confg.yaml", "line 1, extends: There is no file or bundled example named 'confg.yaml'"),
        ("extends: [a.yaml, b.yaml]", "Name one file"),
        ("extends: a/broken.yaml", "broken.yaml, line 2"),
    ],
)
def test_a_base_that_cannot_be_used_is_refused(text, words):
    files(a__loop="extends: ../config.yaml", a__broken="target: banana\n\tmethod: gibbs")
    assert words in refusal(text)


def test_extends_is_not_ignored_where_it_cannot_apply():
    with pytest.raises(InvalidInput, match="top level of a config file"):
        prepare(overrides.overridden(loading.read("mixture_metropolis"), ["extends=other.yaml"]))


def test_the_folder_runs_again_resumes_and_goes_to_workers_without_the_base(sampler):
    files(shared__base={"target": {"model": MODEL, "data": "d.csv"}, "method": "MH", "n_samples": 40})
    write("y\n1\n2\n", "shared/d.csv")
    portable = prepared("extends: shared/base.yaml\nseed: 1\nburnin: 10").portable
    first = sampler("run", "config.yaml", "--no-plots", "--json").json
    shutil.rmtree("shared")
    assert prepare(pickle.loads(pickle.dumps(portable))).params == first["params"]
    again = sampler("run", f"{first['folder']}/config.yaml", "--no-plots", "--json").json
    assert_same_run(first, again)
    longer = sampler("resume", first["folder"], "--iterations", "80", "--no-plots", "--json").json
    assert longer["draws"] == 2 * first["draws"]
