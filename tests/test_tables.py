"""Densities that are tables: `tabulated`, `histogram` and `interp`."""

import math
from pathlib import Path

import numpy as np
import pytest
from cases import fault
from harness import clear_misses, config_of, evaluate, failures, misses, prepared, refusal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from sampler_cli.distributions.catalogue import distribution
from sampler_cli.exact.answers import reference_of
from sampler_cli.exact.named import DistributionMarginal
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import constant, placeholder

P = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 0.9999])
CURVE = "tabulated([0, 1, 2, 3, 6], [1, 3, 1, 2, 0])"
GAPPED = "tabulated([0, 1, 2, 50, 51, 52], [0, 3, 0, 0, 1, 0])"
LONG = np.linspace(0, 100, 10_001)
SPIKE = 1 + 10_000 * (np.arange(len(LONG)) == 7321)  # half of the mass, within 0.01 of 73.21


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def by_quadrature(density, knots, name="x"):
    total, first, second = (
        integrate.quad(lambda x, k=k: x**k * density(x), knots[0], knots[-1], points=knots, limit=200)[0]
        for k in range(3)
    )
    return {f"{name}.mean": first / total, f"{name}.variance": second / total - (first / total) ** 2}


def curve(x):
    return np.interp(x, [0, 1, 2, 3, 6], [1, 3, 1, 2, 0], 0, 0) / 8.5


TRUTHS = by_quadrature(curve, [0, 1, 2, 3, 6])


def reference(target, **constants):
    sections = {"constants": {name: values.tolist() for name, values in constants.items()}}
    return reference_of(prepared(config_of(target, "slice", sections)).target)


def save(name="table.csv", **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


@st.composite
def tables(draw):
    """Points at any scale, and heights with stretches of zeros."""
    rows = st.tuples(st.floats(0.01, 10), st.just(0.0) | st.floats(1e-3, 100))
    steps, heights = np.transpose(draw(st.lists(rows, min_size=2, max_size=12)))
    heights[draw(st.integers(0, len(heights) - 2))] += 1
    return (np.cumsum(steps) + draw(st.floats(-50, 50))) * 10.0 ** draw(st.integers(-9, 9)), heights


def built(text, points, heights):
    return distribution(text, {"p": constant(points), "h": constant(heights)})


@settings(max_examples=40)
@given(tables())
def test_interp_agrees_with_numpy_whether_the_table_is_fixed_or_varies(table):
    points, heights = table
    x = np.concatenate([points, np.linspace(-0.2, 1.2, 40) * np.ptp(points) + points[0], [-np.inf, np.inf]])
    expected = np.interp(x, points, heights)
    fixed = evaluate(f"interp(x, {points.tolist()}, {heights.tolist()})", x=x)
    varying = evaluate(
        "interp(x, p, h)",
        x=x,
        p=np.tile(points[:, None], len(x)),
        h=np.tile(heights[:, None], len(x)),
    )
    np.testing.assert_allclose([fixed, varying], [expected] * 2, rtol=1e-9, atol=1e-9)
    assert (fixed >= 0).all()


@settings(max_examples=40)
@given(tables())
def test_a_histogram_agrees_with_scipy(table):
    edges, counts = table[0], table[1][:-1]
    ours = DistributionMarginal(built("histogram(p, h)", edges, counts))
    theirs = stats.rv_histogram((counts, edges), density=False)
    x = edges[0] + np.ptp(edges) * np.linspace(-0.1234, 1.1234, 50)
    np.testing.assert_allclose(ours.density(x), theirs.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(ours.cdf(x), theirs.cdf(x), atol=1e-10)
    np.testing.assert_allclose(theirs.cdf(ours.quantile(P)), P, atol=1e-10)
    assert ours.moments.mean == pytest.approx(theirs.mean(), abs=1e-9 * np.ptp(edges))
    assert ours.moments.variance == pytest.approx(theirs.var(), rel=1e-4, abs=0)


@settings(max_examples=40)
@given(tables())
def test_a_curve_agrees_with_the_trapezoid_rule_and_its_tails_with_each_other(table):
    points, heights = table
    found = built("tabulated(p, h)", points, heights)
    ours = DistributionMarginal(found)
    x = np.union1d(points, np.linspace(points[0], points[-1], 50))
    density = np.interp(x, points, heights) / np.trapezoid(heights, points)
    below = integrate.cumulative_trapezoid(density, x, initial=0)
    np.testing.assert_allclose(ours.density(x), density, atol=1e-9 * density.max())
    np.testing.assert_allclose(ours.cdf(x), below, atol=1e-10)
    np.testing.assert_allclose(ours.cdf(ours.quantile(P)), P, atol=1e-10)
    u = placeholder()
    np.testing.assert_allclose(np.exp(Program([u], [found.log_sf(u)])(x)), 1 - below, atol=1e-10)
    np.testing.assert_allclose(ours.cdf(Program([u], [found.from_log_sf(u)])(np.log(P))), 1 - P, atol=1e-10)


def test_a_long_table_makes_no_longer_a_program():
    x = placeholder()
    programs = [
        Program([x], [found.log_density(x), found.log_cdf(x), found.quantile(x)])
        for size in (5, len(LONG))
        for found in [built("tabulated(p, h)", LONG[:size], 1 + LONG[:size])]
    ]
    assert programs[0].work_per_point == programs[1].work_per_point


@pytest.mark.parametrize(
    ("density", "bounds", "mean"),
    [
        ("interp(x, p, h)", [0, 100], (50 + 73.21) / 2),
        ("interp(x - 1e6, p, h * (0 < p < 100))", None, 1e6 + (50 * 99.99 + 7321) / 199.99),
        ("interp(x^2, p, h) * x", [0, 10], (20 / 3 + math.sqrt(73.21)) / 2),
    ],
)
def test_quadrature_finds_a_narrow_peak_among_many_points(density, bounds, mean):
    found = reference({"density": density, "variables": {"x": bounds}, "data": save(p=LONG, h=SPIKE)})
    assert found.marginals[0].moments.mean == pytest.approx(mean, abs=1e-6)


def test_quadrature_finds_a_narrow_peak_in_a_plane():
    target = {"density": "interp(x, p, h) * exp(-y^2)", "variables": {"x": [0, 100], "y": None}}
    found = reference(target, p=np.array([0, 73.2, 73.21, 73.22, 100]), h=np.array([1, 1, 10_001, 1, 1]))
    assert found.marginals[0].moments.mean == pytest.approx((50 + 73.21) / 2, abs=1e-5)


def test_the_envelope_covers_a_narrow_peak_that_holds_little_mass():
    target = {"distribution": "tabulated(p, h)", "data": save(p=LONG**2, h=1 + 4 * (LONG == 0.02))}
    experiment = prepared(config_of(target, "rejection", proposal="uniform(0, 10000)"))
    assert math.exp(experiment.method.envelope.supremum.log_ratio) == pytest.approx(5, rel=1e-4)


CHAINS = {"iterations": 200, "burn_in": 100, "chains": 32}
METHODS = {
    "inverse_transform": {"iterations": 20_000},
    "rejection": {"iterations": 20_000, "proposal": "histogram([0, 3, 6], [2, 1])"},
    "importance": {"iterations": 20_000, "proposal": "tabulated([0, 6], [3, 1])"},
    "metropolis_hastings": CHAINS
    | {"iterations": 800, "proposal": "tabulated(x + [-3, 0, 1, 4], [0, 2, 2, 0])"},
    "slice": CHAINS,
    "arms": CHAINS,
    "hmc": CHAINS,
    "parallel_tempering": CHAINS,
    "sir": {"proposal": "uniform(0, 6)"},
    "smc": {},
    "grid": {},
    "auto": {},
}


@pytest.mark.parametrize("method", METHODS)
def test_methods_match_the_exact_answer(method):
    summary = run(CURVE, method, **METHODS[method])
    assert not misses(summary, TRUTHS)
    assert not failures(summary)


def test_a_quantile_that_ignores_the_slope_misses(monkeypatch):
    def level(make, self, points, left, right):
        make(self, points, (left + right) / 2, (left + right) / 2)

    fault("distributions.tables:_Trapezoids.__init__", level)(monkeypatch)
    assert clear_misses(run(CURVE, "inverse_transform", iterations=20_000), TRUTHS)


def test_a_chain_that_cannot_cross_the_zeros_is_flagged():
    summary = run(GAPPED, "metropolis_hastings", sigma_q=0.5, start=[1], **CHAINS)
    assert "exact" in failures(summary)


def test_a_grid_that_steps_over_a_narrow_peak_is_flagged():
    target = {"density": "interp(x, p, h) * exp(-y^2)", "variables": {"x": [0, 100], "y": None}}
    summary = run(target | {"data": save(p=LONG, h=SPIKE)}, "grid", points=[50, 20])
    assert "resolution" in failures(summary)


def test_adaptive_rejection_takes_only_a_log_concave_table():
    summary = run("tabulated([0, 1, 4], [0, 7, 0])", "adaptive_rejection", iterations=5000)
    assert not misses(summary, {"x.mean": 5 / 3})
    for text in (CURVE, GAPPED, "tabulated([0, 1, 1.00001, 1.00002, 2], [1, 1, 2, 1, 1])"):
        assert "not concave" in refusal(config_of(text, "adaptive_rejection"))


@pytest.mark.parametrize(
    ("model", "density", "knots"),
    [
        (
            f"x ~ {CURVE}; y ~ normal(x, 2)",
            lambda x: curve(x) * stats.norm.pdf([3, 4.5], x, 2).prod(),
            [0, 1, 2, 3, 6],
        ),
        (
            "x ~ normal(0, 2); y ~ tabulated(x + [0, 1, 2, 3, 6], [1, 3, 1, 2, 0])",
            lambda x: stats.norm.pdf(x, 0, 2) * curve(3 - x) * curve(4.5 - x),
            [-1.5, 0, 1, 1.5, 2, 2.5, 3],
        ),
        ("x ~ uniform(0, 1); y ~ histogram([0, 2, 9], [1 - x, x])", lambda x: x**2, [0, 1]),
        (f"x ~ {CURVE[:-1]}, lower=2.5, upper=5)", curve, [2.5, 3, 5]),
        (
            f"x ~ mixture([1, 3], {CURVE}, histogram([1, 2, 8], [1, 1]), upper=7)",
            lambda x: curve(x) + 3 * (0.5 * (1 < x < 2) + (x > 2) / 12),
            [0, 1, 2, 3, 6, 7],
        ),
    ],
    ids=["prior", "shifted likelihood", "unknown counts", "truncated", "truncated mixture"],
)
def test_tables_in_models(model, density, knots):
    summary = run({"model": model, "data": {"y": [3, 4.5]}}, "inverse_transform", iterations=20_000)
    truths = by_quadrature(density, knots)
    assert summary["estimates"]["x"]["exact"]["mean"] == pytest.approx(truths["x.mean"], rel=1e-8)
    assert not misses(summary, truths)
    assert not failures(summary)


def test_a_histogram_with_unknown_counts_can_be_truncated_at_a_number():
    model = "m ~ normal(0, 0.01); p ~ beta(1, 1); y ~ histogram([0, 2, 5], [p, 1 - p], lower=0.1)"
    summary = run({"model": model, "data": {"y": [1.2, 2.5, 3.1, 0.5, 2.2, 4]}}, "hmc")
    p = np.linspace(0, 1, 2001)
    density = p**2 * (1 - p) ** 4 / (1 - p / 20) ** 6
    assert not misses(summary, {"p.mean": p @ density / density.sum()})


def test_a_model_of_tables_runs_forwards():
    model = f"m ~ {CURVE}; y[2] ~ mixture([1, 1], histogram(m + [0, 1, 5], [1, 1]), uniform(0, 1), upper=99)"
    summary = run({"model": model}, "ancestral", iterations=2000)
    assert not misses(summary, {"m.mean": TRUTHS["x.mean"], "y[1].mean": (TRUTHS["x.mean"] + 1.75 + 0.5) / 2})


@pytest.mark.parametrize(
    "text", ["tabulated([0, s, 4], [1, 1, 1])", "histogram([0, 1, 4], [2, s])", "histogram(s * [0, 1], [1])"]
)
def test_a_table_that_an_unknown_makes_invalid_has_no_density_and_no_draws(text):
    s = placeholder()
    found = distribution(text, {"s": s})
    half = constant(0.5)
    log_density, median = Program([s], [found.log_density(half), found.quantile(half)]).outputs(
        np.array([1, -1.0])
    )
    assert np.isfinite(log_density).tolist() == np.isfinite(median).tolist() == [True, False]


def test_a_missed_island_is_flagged_where_there_is_no_exact_answer():
    target = {"model": f"x ~ {GAPPED}; a[2] ~ normal(0, 1); y ~ normal(sum(a), 1)", "data": {"y": [1]}}
    summary = run(target, "metropolis_hastings", sigma_q=0.5, start=[1, 0, 0], **CHAINS)
    assert "missed_mass" in failures(summary)


@pytest.mark.parametrize(
    ("target", "text"),
    [
        ({"distribution": "histogram(edge, count)"}, "Edge,Count\n0,3\n1,1\n2,2\n50,\n"),
        ({"distribution": "histogram([a, b], n)"}, "a,b,n\n0,1,3\n1,2,1\n2,50,2\n"),
        ({"distribution": "histogram(x, y)"}, "x,y\n0,3\n1,1\n2,2\n50,\n"),
        ({"density": "histogram(x, y)"}, "x,y\n0,3\n1,1\n2,2\n50,\n"),
        ({"model": "x ~ histogram(edge, count)"}, "edge,count\n0,3\n1,1\n2,2\n50,\n"),
    ],
)
def test_a_histogram_is_read_as_files_hold_it(target, text):
    Path("bins.csv").write_text(text)
    assert reference(target | {"data": "bins.csv"}).marginals[0].moments.mean == pytest.approx(55 / 6)


def test_bounds_may_be_formulas_in_the_columns():
    target = {"density": "interp(t, x, y)", "variables": {"t": ["min(x)", "max(x)"]}}
    assert reference(target | {"data": save(x=[1, 4], y=[2, 2])}).log_z == pytest.approx(math.log(6))


@pytest.mark.parametrize(
    ("written", "p", "h", "words"),
    [
        ("tabulated(p, h)", [0, 2, 1], [1, 1, 1], ["table.csv, row 3 (line 4)", "1 after 2", "Sort"]),
        ("interp(x, p, h)", [0, 2, 1], [1, 1, 1], ["table.csv, row 3 (line 4)", "1 after 2", "Sort"]),
        ("tabulated(p, h)", [0, 1, 1], [1, 1, 1], ["line 4", "1 again", "Merge"]),
        ("tabulated(p, h)", [0, 1, 2], [1, -1, 1], ["'h'", "line 3", "cannot be negative"]),
        ("tabulated(p, h)", [0, 1, 2], [1, 1, ""], ["missing value", "line 4"]),
        ("tabulated(p, h)", [0, 1, 2], [1, "inf", 1], ["finite", "line 3"]),
        ("tabulated(p, h)", [0, 1, 2], [0, 0, 0], ["all zero"]),
        ("tabulated(p, h[1:])", [0, 1, 2], [1, 1, 1], ["3 points and 2 heights", "histogram"]),
        ("tabulated(1, 1)", [0, 1], [1, 1], ["vector of at least 2"]),
        ("interp(x, p, h[1:])", [0, 1, 2], [1, 1, 1], ["3 points and 2 values"]),
        ("x * tabulated(p, h)", [0, 1], [1, 1], ["is a distribution", "interp"]),
        ("histogram(p, h)", [0, 1, 2], [1, 1, 1], ["3 edges and 3 counts", "add a last row"]),
        ("histogram(p, h)", [0, 1, 2], [1, "", 1], ["missing value", "line 3"]),
        ("histogram([p, p + 9], h)", [0, 10, 20], [1, 1, 1], ["line 3", "10 after 9"]),
    ],
)
def test_a_bad_table_is_refused_with_its_place(written, p, h, words):
    key = "density" if "x" in written else "distribution"
    message = refusal(config_of({key: written, "data": save(p=p, h=h)}, "inverse_transform"))
    assert [word for word in words if word not in message] == [], message


def test_a_column_that_a_variable_would_hide_is_refused():
    target = {"density": "interp(x, x, y)", "data": save(x=[0, 1], y=[1, 1])}
    assert "both a variable and a column" in refusal(config_of(target, "slice"))


@pytest.mark.parametrize("name", ["interp", "histogram", "tabulated"])
def test_the_names_stay_free(name):
    assert reference({"density": f"exp(-({name} - 2)^2)", "variables": [name]}).marginals[
        0
    ].moments.mean == pytest.approx(2)
    assert reference(f"normal({name}, 1)", **{name: np.array(2)}).marginals[0].moments.mean == 2
    model = {"model": f"x ~ flat(); {name} ~ normal(x, 1)", "data": {name: [1, 3]}}
    assert reference(model).marginals[0].moments.mean == pytest.approx(2)
