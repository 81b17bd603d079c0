"""Predictions for new rows, against exact answers and against the same formula on the stored draws."""

import hashlib
import re
import shlex
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from harness import clear_misses, misses, run, stored, write
from scipy import special, stats

from sampler_cli.analysis import predicting, simulation
from sampler_cli.models.freezing import Frozen
from sampler_cli.report.figures import curves

RELEASED = Path(__file__).parent / "folders" / "format_1"
X = np.arange(1.0, 9)
Y = np.array([1.9, 2.4, 3.8, 3.9, 5.6, 6.1, 6.8, 8.3])
GROUPS = ["A", "A", "C", "C", "D", "D", "E", "E"]
LINE = {"x": X.tolist(), "y": Y.tolist()}
PRIORS = "a ~ normal(0, 10)\nb ~ normal(0, 10)\n"


def fitted(model, data=LINE, method="auto", keys=None, **params):
    return run({"model": model, "data": data, **(keys or {})}, method, **params)


@pytest.fixture
def predict(sampler):
    def call(fit, rows, *more):
        return sampler("predict", fit["folder"], "--data", write(rows, "new.csv"), "--json", *more)

    return lambda fit, rows: call(fit, rows, "--no-plots")


def exact_line(old, new):
    design, wanted = (np.stack([np.ones(len(each)), each], axis=1) for each in (old, new))
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / 100)
    means, sds = wanted @ covariance @ design.T @ Y, np.sqrt(np.diag(wanted @ covariance @ wanted.T) + 1)
    return {f"y[{row}].{key}": each[row] for key, each in (("mean", means), ("sd", sds)) for row in range(2)}


@pytest.mark.parametrize("method", ["auto", "grid", "importance", "smc", "sir", "gibbs"])
def test_every_kind_of_draw_predicts_exactly(predict, method):
    params = (
        {"proposal": {"a": "normal(1, 1.5)", "b": "normal(0.9, 0.3)"}}
        if method in ("importance", "sir")
        else {}
    )
    found = predict(fitted(PRIORS + "y ~ normal(a + b * x, 1)", method=method, **params), "x\n10\n20\n")
    assert found.code == 0 and not misses(found.json, exact_line(X, np.array([10, 20])))


CENTRED = PRIORS + "y ~ normal(a + b * (x - mean(x)) / sd(x), 1)"
CENTRED_TRUTH = exact_line((X - X.mean()) / X.std(ddof=1), (np.array([10, 20]) - X.mean()) / X.std(ddof=1))


def test_centring_and_scaling_stay_as_fitted(predict):
    assert not misses(predict(fitted(CENTRED), "x\n10\n20\n").json, CENTRED_TRUTH)


def test_centring_on_the_new_rows_misses(predict, monkeypatch):
    fit = fitted(CENTRED)
    monkeypatch.setattr(Frozen, "__call__", lambda self, tree, *local: tree)
    assert clear_misses(predict(fit, "x\n10\n20\n").json, CENTRED_TRUTH)


ROWS = LINE | {"g": GROUPS, "h": ["u", "v"] * 4, "w": [1, 1, 2, 2, 5, 5, 3, 3]}
SAME_ROWS = {
    "spline": "c[5] ~ normal(0, 5)\nm = spline(x, 5) @ c",
    "derived centre": PRIORS + "z = x - mean(x)\nm = a + b * z / max(z)",
    "reference": "a ~ normal(0, 9)\nc[levels(g)] ~ normal(0, 5, reference=C)\nm = a + c[g]",
    "crossed": "c[levels(g, h)] ~ normal(0, 5)\nm = c[g, h]",
    "by": PRIORS + "c[levels(g)] ~ normal(b * (by(w, g) - mean(by(w, g))), 1)\nm = a + c[g]",
    "matrix": "u[levels(g), 2] ~ multivariate_normal(zeros(2), sd=[3, 1], correlation=[[1, 0.3], [0.3, 1]])\n"
    "m = u[g, 0] + u[g, 1] * x",
    "text": PRIORS + 'm = a + b * (h == "v")',
    "ode": "k ~ uniform(0, 1)\ndz/dt = k * z\nz(0) = 2\nm = z(x)",
}


@pytest.mark.parametrize("name", SAME_ROWS)
def test_fitted_rows_in_another_order_get_their_fitted_values(predict, name):
    model = SAME_ROWS[name] + "\ny ~ normal(m, 1)"
    fit = fitted(model, ROWS, "metropolis_hastings", iterations=20, burn_in=0, chains=2, sigma_q=0.1)
    rows = [6, 1, 1, 3]
    text = "w,h,g,x\n" + "".join(f"{ROWS['w'][n]},{ROWS['h'][n]},{GROUPS[n]},{X[n]}\n" for n in rows)
    found = predict(fit, text)
    assert found.code == 3 and "fit" in [each["name"] for each in found.json["checks"] if not each["passed"]]
    np.testing.assert_allclose(stored(found.json)["m"], stored(fit)["m"][..., rows], rtol=1e-4)


def test_a_new_level_is_drawn_once_for_all_its_rows(predict):
    fit = fitted("mu ~ normal(0, 10)\na[levels(g)] ~ normal(mu, 2)\nm = a[g]\ny ~ normal(m, 1)", ROWS)
    found = predict(fit, "g\nB\nC\nB\nZ\n")
    means = stored(found.json)["m"]
    assert "B" in found.err and "Z" in found.err and (means[..., 0] == means[..., 2]).all()
    offsets = (means[..., [0, 3]] - stored(fit)["mu"][..., None]).reshape(-1, 2) / 2
    assert np.cov(offsets.T) == pytest.approx(np.eye(2), abs=4 * (2 / len(offsets)) ** 0.5)


def test_as_many_new_rows_as_fitted_ones_are_predicted(predict):
    found = predict(fitted(PRIORS + "y ~ normal(a + b * x, 1)"), "x\n" + "10\n20\n" * 4).json
    assert len(found["estimates"]) == 8 and not misses(found, exact_line(X, np.array([10, 20])))


def test_multivariate_responses_and_new_levels_have_noise_of_their_own(predict):
    model = "u[levels(g), 2] ~ multivariate_normal(zeros(2), eye(2))\n" + "\n".join(
        f"{name} ~ multivariate_normal(u[g], eye(2))" for name in "yz"
    )
    pairs = np.stack([X, Y], axis=1).tolist()
    found = predict(fitted(model, {"g": ["B"] * 8, "y": pairs, "z": pairs}), "g\nA\n").json
    assert not misses(found, {"y[0,0].sd": 2**0.5, "z[0,1].sd": 2**0.5})
    gaps = (stored(found)["y"] - stored(found)["z"]).ravel()
    assert gaps.var() == pytest.approx(2, abs=4 * 2 * (2 / len(gaps)) ** 0.5)


def test_a_log_response_comes_back_on_its_own_scale(predict):
    fit = fitted("a ~ normal(0, 10)\nlog(y) ~ normal(a + x / 10, 0.5)")
    precision = 8 / 0.25 + 0.01
    mean = (np.log(Y) - X / 10).sum() / 0.25 / precision + 0.3
    truths = {"y[0].q50": np.exp(mean), "y[0].mean": np.exp(mean + (0.25 + 1 / precision) / 2)}
    assert not misses(predict(fit, "x\n3\n").json, truths)


@pytest.mark.parametrize("noise", ["normal({}, 1)", "multivariate_normal({}, eye(2))"])
def test_a_transformed_matrix_comes_back_on_its_own_scale(predict, monkeypatch, noise):
    model = "a ~ normal(0, 0.00001)\nlog(y) ~ " + noise.format("a + outer(x, [0.1, 0.2])")
    fit = fitted(model, LINE | {"y": np.stack([X, Y], axis=1).tolist()}, "nuts")
    monkeypatch.setattr(simulation, "_NUMBERS_AT_ONCE", 3 * fit["draws"] + 1)  # chunks that split a row
    truths = {f"y[{row},{n}].q50": np.exp((row + 1) * (n + 1)) for row in range(3) for n in range(2)}
    assert not misses(predict(fit, "x\n10\n20\n30\n").json, truths)


@pytest.mark.parametrize("form", ["{}", "mixture([1, 1], {}, uniform(0, 10))"])
def test_a_table_with_unknown_heights_predicts(predict, form):
    fit = fitted("p ~ beta(1, 1)\ny ~ " + form.format("histogram([0, 5, 10], [p, 1 - p])"))
    assert not misses(predict(fit, "x\n1\n").json, {"y[0].mean": 5})


def test_categories_keep_their_names(predict):
    data = {"x": X.tolist(), "y": ["low", "low", "mid", "low", "high", "mid", "high", "high"]}
    model = "b ~ normal(0, 1)\ny ~ ordered_logistic(b * x, [1, 2])"
    fit = fitted(model, data, keys={"levels": {"y": ["low", "mid", "high"]}})
    low = special.expit(1 - 2 * stored(fit)["b"].ravel())
    weights = np.exp(stored(fit).get("log_weight", np.zeros(len(low)))).ravel()
    assert not misses(predict(fit, "x\n2\n").json, {"y[0].low": np.average(low, weights=weights)})


def test_censoring_and_weights_are_not_needed_in_the_new_rows(predict):
    data = LINE | {"gone": [0, 1] * 4, "w": [1, 2] * 4}
    fit = fitted("r ~ gamma(30, 100)\ny ~ exponential(r * x, right_censored=gone, weights=w)", data)
    shape, rate = 30 + 4, 100 + (X * Y) @ data["w"]
    truth = stats.lomax(shape, scale=rate / 2)
    assert not misses(predict(fit, "x\n2\n").json, {"y[0].mean": truth.mean(), "y[0].q50": truth.median()})


@pytest.mark.parametrize(
    ("model", "rows", "says"),
    [
        (PRIORS + "y ~ normal(a + b * x, 1)", "z\n1\n", "no column 'x'"),
        (PRIORS + "y ~ normal(a + b * x, 1)", "x,z\n1,1\n,2\n", "missing value"),
        (PRIORS + "y ~ normal(a + b * x, 1)", "x\n1\nabc\n", "abc"),
        ("c[8] ~ normal(0, 1)\ny ~ normal(c + x, 1)", "x\n1\n", "rows"),
        (
            PRIORS + "m[0] = a\nm[t] = b * m[t-1] + x[t] for t in range(1, 8)\ny ~ normal(m, 1)",
            "x\n1\n",
            "recurrence",
        ),
        ("c[8] ~ normal(0, 1)\ny ~ normal(c + x, 1)", "x\n" + "1\n" * 8, "c is tied to the fitted rows"),
        ("c[8] ~ normal(0, 1)\nm = c + x\ny ~ normal(m, 1)", "x\n1\n2\n", "c is tied to the fitted rows"),
        (PRIORS + "y[1:] ~ normal(a + b * y[:-1], 1)", "y\n1\n2\n", "as a lag does"),
        (PRIORS + "y[1:] ~ normal(a + b * y[:-1], 1)", "y\n" + "1\n" * 7, "To forecast"),
        (
            PRIORS + "y[x > 4] ~ normal(a + b * x[x > 4], 1)",
            "x\n" + "9\n" * 4,
            "only some of the fitted rows",
        ),
        (PRIORS + "y ~ normal(a + b * cumsum(x), 1)", "x\n1\n", "runs over the fitted rows"),
        (PRIORS + "m = b * x\ny ~ normal(a + sort(m), 1)", "x\n1\n", "runs over the fitted rows"),
        ("a ~ normal(0, 1)", "x\n1\n", "nothing to predict"),
    ],
)
def test_what_cannot_be_predicted_is_refused(predict, model, rows, says):
    found = predict(fitted(model, method="metropolis_hastings", iterations=20, burn_in=0), rows)
    assert found.code == 2 and says in found.err


def contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def test_the_folder_alone_is_enough_and_stays_as_it_was(sampler):
    write("x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True)), "rows.csv")
    folder = Path(fitted(PRIORS + "m = a + b * x\ny ~ normal(m, 1)", "rows.csv")["folder"])
    Path("rows.csv").unlink()
    before = contents(folder)
    found = sampler("predict", "outputs/latest", "--data", write("x\n1\n5\n9\n", "new.csv"), "--json").json
    assert contents(folder) == before and Path("outputs/latest").resolve() == folder.resolve()
    names = {path.name for path in Path(found["folder"]).rglob("*")}
    assert {"predictions.csv", "samples.npz", "curve_y.png", "curve_m.png"} <= names
    assert len(sampler("runs", "--json").json["runs"]) == 1
    assert "y\\[2\\]" in sampler("show", found["folder"], "--format", "markdown").out
    for command in ("resume", "report", "loo"):
        assert sampler(command, found["folder"]).code == 2


@pytest.mark.parametrize("name", ["auto", "gibbs", "hmc", "mixture"])
def test_released_folders_are_analysed_or_refused_in_words(sampler, name):
    folder = Path(shutil.copytree(RELEASED / name, "old"))
    before = contents(folder)
    for command in (["predict", "--data", write("x\n1\n2\n", "new.csv")], ["loo"]):
        found = sampler(*command, folder, "--no-plots")
        assert found.code in (0, 3) or (found.code == 2 and "needs a run of a model" in found.err), found.err
    assert contents(folder) == before


def test_rows_by_draws_are_never_held_at_once(predict, monkeypatch):
    fit = fitted(PRIORS + "y ~ normal(a + b * x, 1)", method="gibbs", chains=4, iterations=1000)
    monkeypatch.setattr(simulation, "_NUMBERS_AT_ONCE", 1 << 15)
    monkeypatch.setattr(simulation, "_MOST_STORED", 10_000)
    read = predicting._read
    monkeypatch.setattr(predicting, "_read", lambda *given: (read(*given), tracemalloc.start())[0])
    found = predict(fit, "x\n" + "1\n" * 1000).json
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * found["draws"] * 8 / 2 and "estimates use them all" in found["notes"][0]


def test_a_sum_over_levels_goes_on_to_a_new_one(predict):
    fit = fitted("steps[levels(x)] ~ normal(0, 1)\nwalk = cumsum(steps)\ny ~ normal(walk[x - 1], 1)")
    found = predict(fit, "x\n9\n").json
    assert not misses(found, {"y[0].mean": stored(fit)["steps"].sum(axis=-1).mean()})


BY_GROUP = "a[levels(g)] ~ normal(0, 5)\nb ~ normal(0, 5)\ny ~ normal(a[g] + b * x, 1)"


def test_a_level_in_another_case_is_pointed_out(predict):
    found = predict(fitted(BY_GROUP, LINE | {"g": GROUPS}), "g,x\nc,1\nZ,1\n").json
    assert found["warnings"][0].endswith("a level. Did you mean 'C' for 'c'?")


@pytest.mark.parametrize("method", ["gibbs", "smc"])
def test_many_new_levels_get_fewer_draws(predict, monkeypatch, method):
    monkeypatch.setattr(simulation, "_MOST_OF_NEW_LEVELS", 2000)
    fit = fitted(BY_GROUP, LINE | {"g": GROUPS}, method)
    found = predict(fit, "g,x\nY,0\nZ,0\n").json
    assert found["draws"] <= 1000 and "split the file" in found["warnings"][0]
    assert not misses(found, {"y[0].sd": 26**0.5, "y[1].sd": 26**0.5})


def test_a_prediction_from_the_priors_says_so(predict):
    fit = fitted(PRIORS + "y ~ normal(a + b * x, 1)", keys={"prior_only": True})
    assert "priors alone" in predict(fit, "x\n1\n").json["warnings"][0]


def test_a_missing_file_is_not_blamed_on_the_config(sampler):
    found = sampler("predict", fitted(PRIORS + "y ~ normal(a + b * x, 1)")["folder"], "--data", "no.csv")
    assert found.code == 2 and "current folder" in found.err


@pytest.fixture
def drawn(sampler, monkeypatch):
    """The lines of a prediction's figure, by their labels, and its bands."""
    figures, draw = [], curves.curves

    def noting(*given):
        for drawing in draw(*given):
            axes = drawing.figure.axes[0]
            figures.append(({line.get_label(): line.get_ydata() for line in axes.lines}, [*axes.collections]))
            yield drawing

    def call(fit, rows):
        assert sampler("predict", fit["folder"], "--data", write(rows, "new.csv")).code == 0
        return figures.pop()

    monkeypatch.setattr(curves, "curves", noting)
    return call


def test_a_curve_for_one_group_has_the_data_of_that_group(drawn):
    fit = fitted(BY_GROUP, LINE | {"g": GROUPS})
    assert drawn(fit, "g,x\nC,1\nC,2\n")[0]["data"].tolist() == Y[2:4].tolist()
    assert "data" not in drawn(fit, "g,x\nZ,1\nZ,2\n")[0]


@pytest.mark.parametrize(
    ("line", "values", "labels"),
    [
        ("bernoulli(logit=a + b * x)", [0, 1] * 4, {"probability", "data"}),
        ("categorical(logit=[0, a, b * x])", list("uvwuvwuv"), {"u", "v", "w"}),
    ],
)
def test_categories_are_drawn_as_probabilities(drawn, line, values, labels):
    lines, bands = drawn(fitted(f"{PRIORS}y ~ {line}", LINE | {"y": values}), "x\n1\n2\n")
    assert set(lines) == labels and not bands


@pytest.mark.slow
def test_the_manual_goes_from_a_file_to_a_prediction(sampler):
    page = (Path(__file__).parents[1] / "docs/after.md").read_text("utf-8")
    write(re.search(r"`meadows.csv`:\n\n```csv\n(.*?)```", page, re.DOTALL)[1], "meadows.csv")
    commands = re.findall(r"(?m)^\$ sampler (.*)", page)
    assert {"run", "loo", "predict", "show", "export"} <= {line.split()[0] for line in commands}
    for line in commands:
        outcome = sampler(*shlex.split(line))
        assert outcome.code == 0, line + outcome.err
