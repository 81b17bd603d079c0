"""Sobol indices: exact answers, the count of evaluations, and what is refused."""

from pathlib import Path

import pytest
from harness import config_of, failures, misses, prepared, refusal, run

from sampler_cli.errors import RunError
from sampler_cli.report.results import result_tables
from sampler_cli.runs import running

NORMALS = {"model": "a ~ normal(0, 1)\nx[2] ~ normal(0, [2, 3])\nunused ~ gamma(2, 1)\ny = a + sum(x)"}
SHARES = {"a": 1 / 14, "x[0]": 4 / 14, "x[1]": 9 / 14, "unused": 0}


def indices(first_order, total=None):
    tables = {"first_order": first_order, "total": total or first_order}
    return {f"results.{kind}.{name}": share for kind, own in tables.items() for name, share in own.items()}


@pytest.mark.parametrize("design", ["random", "sobol", "latin_hypercube"])
@pytest.mark.parametrize("output", ["y", "shifted", "1e-9 * (a + x[0] + x[1])"])
def test_a_sum_shares_out_its_variance(design, output):
    sections = {"quantities": {"shifted": "y + 1e6"}, "report": ["a"]}
    summary = run(NORMALS, "sensitivity", sections, output=output, design=design, iterations=8192)
    assert not misses(summary, indices(SHARES))
    assert not failures(summary)
    assert summary["evaluations"] == 8192 * 5  # none for the unused input


def test_a_discrete_input_that_acts_only_by_interaction():
    model = {"model": "k ~ bernoulli(0.5)\nz ~ normal(0, 1)"}
    summary = run(model, "sensitivity", output="k * z", iterations=8192)
    truths = indices({"k": 0, "z": 0.5}, {"k": 0.5, "z": 1})
    assert not misses(summary, truths | {"output_variance": 0.5})


def test_a_lone_input_explains_everything_from_two_evaluations_each():
    summary = run("normal(0, 1)", "sensitivity", output="x", iterations=1024)
    assert not misses(summary, indices({"x": 1}))
    assert summary["evaluations"] == 2048


def test_an_uncorrelated_multivariate_normal_is_independent():
    model = {"model": "x ~ multivariate_normal([0, 0], [[1, 0], [0, 3]])"}
    summary = run(model, "sensitivity", output="sum(x)", iterations=2048)
    assert not misses(summary, indices({"x[0]": 0.25, "x[1]": 0.75}))


@pytest.mark.slow
def test_the_table_and_the_figure_rank_the_inputs():
    summary = run(NORMALS, "sensitivity", plots=True, output="y", iterations=1024)
    ((table, _),) = result_tables(summary)
    assert [row[0] for row in table.rows] == ["x[1]", "x[0]", "a", "unused"]
    assert Path(summary["folder"], "figures", "sensitivity.png").exists()
    assert "first order ± error" in Path(summary["folder"], "report.html").read_text("utf-8")


def test_it_stops_at_a_precision():
    sections = {"stop": {"mcse": {"results.total.a": 0.001}}}
    summary = run(NORMALS, "sensitivity", sections, output="y", design="random")
    assert 0.0003 < summary["results"]["total"]["a"]["mcse"] <= 0.001


def test_a_users_function_is_called_once_for_each_point():
    Path("sim.py").write_text("calls = []\ndef f(a, b, c):\n    calls.append(1)\n    return a + 2 * b * c\n")
    model = {"model": "a ~ normal(0, 1)\nb ~ normal(0, 1)\nc ~ normal(0, 1)\ny = f(a, b, c)"}
    config = config_of(model, "sensitivity", {"functions": {"f": "sim.py:f"}}, output="y")
    experiment = prepared(config, allow_code=True)
    assert experiment.inputs.calls.count <= 1  # to learn the shape of its value
    assert experiment.method.steps == 20_480
    summary = running.run(experiment, Path("outputs"), False)
    assert summary["evaluations"] == 20_480 <= summary["calls"] <= 20_481
    assert not misses(summary, indices({"a": 0.2}, {"b": 0.8}))


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"model": "m ~ normal(0, 1)\na ~ normal(m, 1)"}, "a depends on m"),
        ({"model": "a ~ normal(0, 1)\np ~ dirichlet([1, 1])"}, "the elements of p"),
        ({"model": "a ~ multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])"}, "the elements of a"),
        (
            {"model": "a ~ normal(0, 1)\nb ~ normal(0, 1)", "rank_correlations": [["a", "b", 0.5]]},
            "ties a, b",
        ),
        ({"model": "a ~ normal(0, 1)\ny ~ normal(a, 1)", "data": {"y": [1, 2]}}, "It observes y"),
        ({"model": "a ~ normal(0, 1)\nlog_density += a"}, "no `log_density +=` terms"),
        ({"model": "a ~ flat()"}, "proper prior"),
    ],
)
def test_dependent_inputs_are_refused_by_name(target, words):
    assert words in refusal(config_of(target, "sensitivity", output="sum(a)"))


@pytest.mark.parametrize(("output", "words"), [("x", "one number"), ("2 + 2", "no unknown"), ("yy", "'yy'")])
def test_a_bad_output_is_refused(output, words):
    message = refusal(config_of(NORMALS, "sensitivity", output=output))
    assert words in message and "output" in message


def test_an_undefined_output_names_its_point():
    with pytest.raises(RunError, match="not a finite number at a = -"):
        running.run_loop(prepared(config_of(NORMALS, "sensitivity", output="log(a)", iterations=64)))


@pytest.mark.parametrize(
    ("output", "check", "words"),
    [
        ("a > 9", "ess", "no variance"),
        ("a > 3.2", "ess", "rests on"),
        ("x[0] / a", "pareto_k", "may not exist"),
    ],
)
def test_a_variance_that_is_not_known_fails_a_check(output, check, words):
    summary = run(NORMALS, "sensitivity", output=output, iterations=4096)
    assert words in failures(summary)[check]
    assert summary["results"]["total"]["unused"]["value"] in (0, None)
