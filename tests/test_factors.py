"""Reference and crossed levels, `levels`, `by`, `spline`, `rows`, `missing` and `weights`."""

from pathlib import Path

import numpy as np
import pytest
from harness import at_point, config_of, misses, model_refusal, model_target, prepared, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import constant

DATA = {
    "g": list("BACAB"),
    "h": list("xyxxx"),
    "n": [10, 2, 7, 2, 10],
    "w": [1, 3, 5, 3, 1],
    "y": [1, 0, 2, 1, 3],
}


@pytest.mark.parametrize(
    ("line", "names", "expected"),
    [
        ("a[levels(g)] ~ normal(0, 1, reference=B); f = a[g]", ["a[A]", "a[C]"], [0, 1, 2, 1, 0]),
        ("a[levels(g)] ~ normal(0, 1, reference='C'); f = a[g]", ["a[A]", "a[B]"], [2, 1, 0, 1, 2]),
        ("a[levels(n)] ~ normal(0, 1, reference=7); f = a[n]", ["a[2]", "a[10]"], [2, 1, 0, 1, 2]),
        ("a[3] ~ normal([5, 6, 7], 1, reference=0); f = a", ["a[1]", "a[2]"], [0, 1, 2]),
        (
            "a[levels(g, h)] ~ normal(0, 1); f = a[g, h]",
            ["a[A,x]", "a[A,y]", "a[B,x]", "a[C,x]"],
            [3, 2, 4, 1, 3],
        ),
        (
            "a[levels(g, h)] ~ normal(0, 1, reference=[A, x]); f = a[g, x] + a[A, 'y']",
            ["a[A,y]", "a[B,x]", "a[C,x]"],
            [3, 1, 4, 1, 3],
        ),
        ("a[levels(g)] ~ normal(0, 1); f = (a * by(w, g))[g]", ["a[A]", "a[B]", "a[C]"], [2, 3, 15, 3, 2]),
        ("a[levels(g)] ~ normal(0, 1); f = a[by(g, n)][n]", ["a[A]", "a[B]", "a[C]"], [2, 1, 3, 1, 2]),
        ("a ~ normal(0, 1); f = a * (by(g, n) == C)", ["a"], [0, 1, 0]),
    ],
)
def test_levels_are_looked_up(line, names, expected):
    target = model_target(line, DATA)
    assert target.names == names
    assert at_point(target, "f", *range(1, 1 + len(names))).tolist() == expected


def test_a_reference_level_is_reported_as_zero():
    target = {"data": DATA, "model": "a[levels(g)] ~ normal(0, 1, reference=A); y ~ normal(a[g], 1)"}
    summary = run(
        target,
        "gibbs",
        {"report": ["a", "gap"], "quantities": {"gap": "a[B] - a[A]"}},
        iterations=200,
        plots=True,
    )
    assert summary["passed"] and summary["estimates"]["a[A]"]["mean"] == 0
    assert misses(summary, {"a[B].mean": 4 / 3, "gap.mean": 4 / 3, "a[C].sd": 0.5**0.5}) == {}


def test_a_given_order_holds_everywhere():
    model = "a[levels(g)] ~ normal(0, 1); b[levels(n)] ~ normal(0, 1)"
    target = model_target(model, DATA, levels={"g": list("CBAD"), "N": ["10", "7", "2"]})
    assert target.names == ["a[C]", "a[B]", "a[A]", "a[D]", "b[10]", "b[7]", "b[2]"]
    assert at_point(target, "10 * a[g] + b[n]", *range(7)).tolist() == [14, 26, 5, 26, 14]
    assert at_point(target, "g < B", *range(7)).tolist() == [0, 0, 1, 0, 0]


@given(
    st.lists(st.integers(-50, 50), min_size=2, max_size=30).filter(lambda x: len(set(x)) > 1),
    st.integers(4, 12),
)
def test_splines_sum_to_one_and_are_linear_beyond_the_ends(values, count):
    scope = {"x": constant(values), "new": constant([-80, -70, -60, 0.5, 60, 70, 80])}
    inside, outside = (
        formula(text, scope).value for text in (f"spline(x, {count})", f"spline(new, {count}, x)")
    )
    assert inside.shape == (len(values), count) and inside.min() >= -1e-12
    np.testing.assert_allclose([*inside.sum(axis=1), *outside.sum(axis=1)], 1, atol=1e-9)
    np.testing.assert_allclose(
        [np.diff(outside[:3], 2, axis=0), np.diff(outside[4:], 2, axis=0)], 0, atol=1e-8
    )


def test_splines_hold_every_cubic_with_a_break_at_each_knot():
    x = np.random.default_rng(0).lognormal(size=40)
    basis = formula("spline(x, 5)", {"x": constant(x)}).value
    for knot, is_held in ((np.median(x), True), (np.mean(x), False)):
        residual = np.linalg.lstsq(basis, x**3 - x + np.maximum(x - knot, 0) ** 3, rcond=None)[1]
        assert (residual < 1e-18) == is_held


TABLE = "age,x,y,unused\n10,1,1,NA\n20,NA,50,1\n30,2,3,1\nNA,5,5,1\n40,3,-1,1\n"


def test_rows_and_gaps_are_left_out_and_counted():
    Path("t.csv").write_text(TABLE)
    target = {
        "data": "t.csv",
        "rows": "Age >= 20",
        "missing": "drop",
        "model": "b ~ normal(0, 1); y ~ normal(b * x, 1)",
    }
    experiment = prepared(config_of(target, "auto"))
    assert experiment.target.notes == [
        "1 of 5 rows are left out for a missing value, in age (1).",
        "3 of 4 rows have Age >= 20, and the other 1 are left out.",
        "1 of 3 rows are left out for a missing value, in x (1).",
    ]
    assert experiment.target.scope["y"].value.tolist() == [3, -1]
    wrong = model_refusal("b ~ gamma(1, 1); y ~ poisson(b * x)", "t.csv", rows="age >= 20", missing="drop")
    assert "row 5 (line 6)" in wrong


def test_a_formula_target_takes_rows_too():
    data = {"x0": [0, 1, 2, 9], "h": [0, 1, 0, 5]}
    summary = run({"data": data, "rows": "x0 < 5", "distribution": "tabulated(x0, h)"}, "inverse_transform")
    assert misses(summary, {"x.mean": 1}) == {} and "3 of 4 rows" in summary["notes"][0]


def test_rows_that_are_left_out_of_a_series_get_a_warning():
    target = model_target(
        "a ~ normal(0, 1); y[1:] ~ normal(a * y[:-1], 1)", {"y": [1, "NA", 2, 3]}, missing="drop"
    )
    assert "count as neighbours" in target.warnings[0]


LIKELIHOODS = [
    "normal(a + b * x, exp(b))",
    "normal(a + b * x, 2)",
    "lognormal(a, exp(b * x))",
    "poisson(log=a + b * x)",
]
LIKELIHOODS += ["weibull(exp(a), exp(b), right_censored=x > 1)"]


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("rows", [6, 300])  # the second is condensed
def test_a_weight_counts_as_that_many_rows(likelihood, rows):
    rng = np.random.default_rng(rows)
    data = {"x": rng.integers(0, 3, rows), "y": rng.integers(1, 5, rows), "n": rng.integers(0, 4, rows)}
    priors = "a ~ normal(0, 1); b ~ normal(0, 1); y ~ "
    weighted = model_target(f"{priors}{likelihood[:-1]}, weights=n)", data)
    repeated = model_target(
        priors + likelihood, {name: each.repeat(data["n"]) for name, each in data.items()}
    )
    points = rng.normal(0, 0.5, (2, 5))
    np.testing.assert_allclose(weighted.log_density(points), repeated.log_density(points), rtol=1e-10)
    np.testing.assert_allclose(weighted.log_likelihood(points), repeated.log_likelihood(points), rtol=1e-10)


def test_weights_hold_in_a_conjugate_update_and_a_missing_cell_has_none():
    target = {
        "data": {"y": [0, 1, 2, "NA"], "n": [3.5, 2, 0.5, 9]},
        "model": "r ~ gamma(1, 1); y ~ poisson(r, weights=n)",
    }
    summary = run(target, "gibbs", iterations=300)
    assert summary["results"]["updates"]["r"] == "conjugate gamma"
    assert misses(summary, {"r.mean": stats.gamma(4, scale=1 / 7).mean(), "r.sd": 2 / 7}) == {}


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        ("a[levels(g)] ~ normal(0, 1, reference=Z)", {}, "is never 'Z'"),
        ("a[levels(n)] ~ normal(0, 1, reference=0)", {}, "no level '0'"),
        ("a ~ normal(0, 1, reference=A)", {}, "at least two elements"),
        ("a[levels(g, h)] ~ normal(0, 1); f = a[C, y2]", {}, "Unknown name 'y2'"),
        ("a[levels(g, h)] ~ normal(0, 1); f = a[C, 'y']", {}, "No row has the combination C,y"),
        ("a[levels(g, h)] ~ normal(0, 1); f = a[g]", {}, "a subscript for each"),
        ("a[levels(g)] ~ normal(by(y, g), 1)", {}, "A has both 0.0 and 1.0"),
        ("a[levels(g)] ~ normal(by(w, n), 1)", {}, "other levels"),
        ("a[levels(g)] ~ normal(0, 1)", {"levels": {"g": ["A", "b", "C"]}}, "'B' at"),
        ("a[levels(g)] ~ normal(0, 1)", {"levels": {"G2": ["A"]}}, "no column 'G2'"),
        ("a[levels(g)] ~ normal(0, 1)", {"levels": {"g": ["A", "A"]}}, "each level once"),
        ("a ~ normal(0, 1)", {"rows": "n > 99"}, "None of the 5 rows"),
        ("a ~ normal(0, 1)", {"rows": "n"}, "true or false in each row"),
        ("a ~ normal(0, 1)", {"missing": "impute"}, "drop"),
        ("a ~ normal(0, 1); y ~ normal(a, 1, weights=y - 1)", {}, "row 2 has -1"),
        ("a ~ normal(0, 1); y ~ normal(0, 1, weights=a)", {}, "no unknown"),
        ("a ~ normal(0, 1, weights=2)", {}, "for observed data"),
        ("a[3] ~ normal(0, 1); f = spline(y, 3) @ a", {}, "at least 4"),
        ("a ~ normal(0, 1); f = spline(a * y, 5)", {}, "no unknown"),
    ],
)
def test_mistakes_are_refused(model, keys, words):
    assert words in model_refusal(model, DATA, **keys)
