"""`steps.csv` holds the very steps that a run made, and the `steps` figure and its animation show them."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, prepared, run, stored, write
from PIL import Image
from scipy import stats

from sampler_cli.mcmc.metropolis import looking_ahead, step_by_step
from sampler_cli.methods.chains.base import ChainMethod
from sampler_cli.methods.chains.kernels import MetropolisKernel
from sampler_cli.methods.driver import drive, streams_for
from sampler_cli.report.figures import steps, steps_animation, style
from sampler_cli.runs import running
from sampler_cli.store.reading import StoredRun

MH = "metropolis_hastings"
SHORT = {"iterations": 190, "burn_in": 30, "chains": 3}
GAMMA = "gamma(3, 2)"
PAIR = {"log_density": "-(u - alpha)^2 - alpha^2 / 2", "variables": ["u", "alpha"]}
FINITE = {"probabilities": [0.1, 0.2, 0.7]}
MATRIX = np.array([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.1, 0.6, 0.3]])
BY_COMPONENT = [{"method": MH, "variables": [name], "params": {"sigma_q": 2}} for name in ("u", "alpha")]


def table(summary):
    with Path(summary["folder"], "steps.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert len(set(header)) == len(header)
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


def numbers(summary):
    return {name: cells.astype(float) for name, cells in table(summary).items()}


def points(columns, prefix):
    return np.array([values for name, values in columns.items() if name.startswith(prefix)])


def first_chain(summary):
    samples = stored(summary)
    return np.vstack([np.atleast_2d(samples[name][0].T) for name in summary["variables"]])


def ratio_of(density):
    return lambda old, new: density(*new) / density(*old)


gamma = stats.gamma(3, scale=0.5).pdf
pair_ratio = ratio_of(lambda u, alpha: np.exp(-((u - alpha) ** 2) - alpha**2 / 2))
times_x = ratio_of(lambda x: gamma(x) * x)  # the Jacobian of a log, or the correction of a lognormal step


def with_correction(old, new):
    forward, backward = (
        stats.norm(a[0], np.sqrt(np.abs(a[0]))).pdf(b[0]) for a, b in ((old, new), (new, old))
    )
    return ratio_of(gamma)(old, new) * backward / forward


def finite_ratio(old, new):
    i, j = old[0].astype(int), new[0].astype(int)
    p = np.array(FINITE["probabilities"])
    return p[j] * MATRIX[j, i] / (p[i] * MATRIX[i, j])


CHAINS = {
    "short steps": (PAIR, MH, {"sigma_q": 0.1}, pair_ratio),
    "long steps": (PAIR, MH, {"sigma_q": 8}, pair_ratio),
    "tuned": (PAIR, MH, {}, pair_ratio),
    "tuned on a log": (GAMMA, MH, {}, times_x),
    "tuned on a logit": ("beta(2, 5)", MH, {}, ratio_of(lambda x: x**2 * (1 - x) ** 5)),
    "tuned on a simplex": ("dirichlet([2, 3, 4])", MH, {}, ratio_of(lambda a, b, c: a**2 * b**3 * c**4)),
    "out of bounds": (GAMMA, MH, {"sigma_q": 4}, ratio_of(gamma)),
    "lognormal": (GAMMA, MH, {"proposal": "lognormal(log(x), 1)"}, times_x),
    "varying width": (GAMMA, MH, {"proposal": "normal(x, sqrt(x))"}, with_correction),
    "uncorrected": (GAMMA, "metropolis", {"proposal": "lognormal(log(x), 1)"}, ratio_of(gamma)),
    "discrete": ("poisson(4)", MH, {"sigma_q": 3}, ratio_of(stats.poisson(4).pmf)),
    "finite": (FINITE, MH, {"proposal_matrix": MATRIX.tolist()}, finite_ratio),
    "thinned": (PAIR, MH, {"sigma_q": 2, "thin": 7}, pair_ratio),
    "no burn-in": (PAIR, MH, {"sigma_q": 2, "burn_in": 0, "chains": 1}, pair_ratio),
    "cycle": (PAIR, "kernel_cycle", {"kernels": BY_COMPONENT}, pair_ratio),
    "mixture": (PAIR, "kernel_mixture", {"kernels": BY_COMPONENT}, pair_ratio),
    "tuned part": (GAMMA, "kernel_mixture", {"kernels": [{"method": MH}, {"method": MH}]}, times_x),
}


def assert_steps_of_the_chain(summary, ratio):
    columns, params = numbers(summary), summary["params"]
    current, proposed = points(columns, "current_"), points(columns, "proposed_")
    np.testing.assert_allclose(columns["alpha"], np.minimum(ratio(current, proposed), 1), 1e-9, 1e-300)
    np.testing.assert_array_equal(columns["accepted"], columns["u"] < columns["alpha"])
    after = np.where(columns["accepted"], proposed, current)
    np.testing.assert_array_equal(current[:, 1:], after[:, :-1])
    np.testing.assert_array_equal(current[:2, 0], stored(summary, "extras")["burn_in/points"][:2, 0, 0])

    kept = columns["step"] - params["burn_in"]
    np.testing.assert_array_equal(columns["burn_in"], kept <= 0)
    ends_a_step = np.diff(columns["step"], append=np.inf) > 0
    draws = after[:, (kept > 0) & (kept % params["thin"] == 0) & ends_a_step]
    assert draws.size
    np.testing.assert_array_equal(draws, first_chain(summary)[:, : draws.shape[1]])
    return columns


@pytest.mark.parametrize(("target", "method", "params", "ratio"), CHAINS.values(), ids=CHAINS)
def test_the_steps_are_the_first_chains_and_alpha_is_the_textbooks(target, method, params, ratio):
    params = SHORT | params
    columns = assert_steps_of_the_chain(run(target, method, **params), ratio)
    count = min(200, params["burn_in"] + params["iterations"])
    per_step = len(params["kernels"]) if method == "kernel_cycle" else 1
    assert columns["step"].tolist() == [1 + row // per_step for row in range(count)]
    assert 0 < columns["accepted"].sum() < count
    assert stats.kstest(columns["u"], "uniform").pvalue > 1e-4


def test_a_finite_chains_proposals_follow_the_matrix_and_u_is_uniform_for_each():
    method = prepared(config_of(FINITE, MH, proposal_matrix=MATRIX.tolist(), chains=1)).method
    start = np.zeros((1, 1))
    records = method.kernel.run_recording(method.kernel.start(start), start, streams_for(1), 6000, 6000)[2]
    for state, probabilities in enumerate(MATRIX):
        own = records[records["current"][:, 0] == state]
        proposed = own["proposed"][:, 0].astype(int)
        assert stats.chisquare(np.bincount(proposed), len(own) * probabilities).pvalue > 1e-4
        assert all(stats.kstest(own["u"][proposed == other], "uniform").pvalue > 1e-4 for other in range(3))


@pytest.mark.parametrize("params", [{"sigma_q": 5}, {"proposal": "lognormal(log(x), 2)"}])
def test_look_ahead_records_what_the_plain_loop_does(params):
    kernel = prepared(config_of(GAMMA, MH, **params)).method.kernel
    rng = np.random.default_rng(1)
    for chains, length, depth in rng.integers([1, 1, 2], [5, 60, 80], (20, 3)).tolist():
        inputs = (
            np.ones((1, chains)),
            kernel.noise({}, rng, length, chains),
            np.log(rng.random((length, chains))),
        )
        recorded = int(rng.integers(length)) + 1
        plain = step_by_step(kernel.walk, *inputs, recorded)[2]
        np.testing.assert_allclose(looking_ahead(kernel.walk, *inputs, depth, recorded)[2], plain, 1e-12)


@pytest.mark.parametrize("name", ["long steps", "tuned on a simplex", "finite", "mixture"])
def test_recording_changes_no_draw(name):
    target, method_name, params, _ = CHAINS[name]
    method = prepared(config_of(target, method_name, **SHORT | params)).method
    recording = drive(method, 1)[0]
    method.kernel.records_steps = False
    plain = drive(method, 1)[0]
    assert recording.state.keys() - plain.state.keys() == {"first_steps"}
    np.testing.assert_equal(recording.data, plain.data)


def test_the_steps_go_on_in_the_first_shard_and_over_many_blocks(monkeypatch):
    monkeypatch.setattr(ChainMethod, "_shard_count", lambda self: 2)
    monkeypatch.setattr(ChainMethod, "block_size", 23)
    summary = run(PAIR, MH, **SHORT | {"chains": 8})
    assert len(assert_steps_of_the_chain(summary, pair_ratio)["step"]) == 200


@pytest.mark.parametrize(
    ("method", "params"),
    [(MH, SHORT), ("rejection", {"proposal": "exponential(0.5)"})],
    ids=["chain", "rejection"],
)
def test_an_extended_run_has_the_steps_of_a_longer_one(sampler, monkeypatch, method, params):
    monkeypatch.setattr(ChainMethod, "block_size", 23)
    short = run(GAMMA, method, **params | {"iterations": 50})
    assert len(table(short)["step"]) == 50 + params.get("burn_in", 0)
    sampler("resume", short["folder"], "--iterations", 400, "--no-plots")
    np.testing.assert_equal(table(short), table(run(GAMMA, method, **params | {"iterations": 400})))


@pytest.mark.parametrize(
    ("params", "rows"), [({"M": 3}, 200), ({"M": 1}, 200), ({"M": 3, "samples": 5}, None)]
)
def test_rejections_steps_are_its_first_proposals(params, rows):
    summary = run(GAMMA, "rejection", proposal="exponential(0.5)", iterations=300, **params)
    columns = numbers(summary)
    assert list(columns) == ["step", "proposed_x", "alpha", "u", "accepted"]
    x, accepted = columns["proposed_x"], columns["accepted"] > 0
    assert len(x) == (rows or summary["evaluations"])
    ratio = gamma(x) / (params["M"] * stats.expon(scale=2).pdf(x))
    np.testing.assert_allclose(columns["alpha"], np.minimum(ratio, 1), 1e-9)
    np.testing.assert_array_equal(accepted, columns["u"] < columns["alpha"])
    np.testing.assert_array_equal(x[accepted], first_chain(summary)[0, : accepted.sum()])


def test_auto_records_a_python_functions_steps_without_calling_it_again(monkeypatch):
    Path("density.py").write_text(
        "def log_p(x):\n"
        "    with open('calls', 'ab') as file:\n"
        "        file.write(bytes(len(x)))\n"
        "    return -((x[:, 0] - x[:, 1]) ** 2) - x[:, 1] ** 2 / 2\n"
    )
    target = {"python": "density.py:log_p", "variables": ["u", "alpha"]}
    calls = []
    for records_steps in (False, True):
        monkeypatch.setattr(MetropolisKernel, "records_steps", records_steps)
        experiment = prepared(
            config_of(target, "auto", iterations=1500, burn_in=100, chains=4), allow_code=True
        )
        summary = running.run(experiment, Path("outputs"), False)
        calls.append(Path("calls").stat().st_size)
        Path("calls").unlink()
    assert calls[0] == calls[1]
    assert_steps_of_the_chain(summary, pair_ratio)


def test_a_large_model_shows_fifty_elements_with_its_scalars_among_them():
    model = {"model": "b[300] ~ normal(0, 1)\ns ~ normal(0, 1)"}
    summary = run(model, MH, {"report": ["s"]}, sigma_q=0.1, iterations=20, burn_in=0, chains=1)
    names = [name for name in table(summary) if name.startswith("current_")]
    assert names == [*(f"current_b[{index}]" for index in range(49)), "current_s"]
    assert "steps.csv shows 50 of the 301 elements of each point." in summary["notes"]


def test_states_are_written_by_name_and_as_text():
    summary = run({"probabilities": [1, 1], "states": ["=sun", "rain, hail"]}, MH, sigma_q=1, **SHORT)
    (proposed,) = points(table(summary), "proposed_")
    assert set(proposed) == {"'=sun", "rain, hail", ""}


def test_a_cycle_with_another_kind_of_kernel_records_nothing():
    summary = run(GAMMA, "kernel_cycle", kernels=[{"method": MH}, {"method": "slice"}], **SHORT)
    assert not Path(summary["folder"], "steps.csv").exists()


def drawn(summary):
    opened = StoredRun.open(Path(summary["folder"]))
    with style.applied(opened.figure_settings):
        return steps.steps(opened)


def test_the_figure_marks_each_proposal_by_its_verdict_within_the_users_limits():
    figures = {"limits": {"u": [-1, 1]}, "labels": {"u": "speed"}}
    summary = run(PAIR, MH, {"figures": figures}, sigma_q=2, **SHORT)
    columns, drawing = numbers(summary), drawn(summary)
    (axes,) = drawing.figure.axes
    lines = {line.get_label(): line.get_xydata().T for line in axes.lines}
    for verdict, name in enumerate(("rejected", "accepted")):
        np.testing.assert_array_equal(
            lines[name], points(columns, "proposed_")[:, columns["accepted"] == verdict]
        )
    assert (axes.get_xlabel(), axes.get_xlim()) == ("speed", (-1, 1))
    assert "out of view" in drawing.caption and drawing.animation is None


@pytest.mark.parametrize(
    ("target", "method", "params"),
    [
        (GAMMA, "rejection", {"proposal": "exponential(0.5)", "iterations": 3}),
        (PAIR, "rejection", {"proposal": "normal(0, 3)", "iterations": 3, "M": 1e9}),
        (FINITE, MH, {"iterations": 2, "burn_in": 1, "chains": 1}),
    ],
)
def test_each_frame_gives_its_steps_numbers_and_verdict(monkeypatch, target, method, params):
    said = []
    show = steps_animation._Panel.show

    def listening(panel, step, is_decided):
        show(panel, step, is_decided)
        said.append(" ".join(each.get_text() for each in panel.artists[2:] if each.get_visible()))

    monkeypatch.setattr(steps_animation._Panel, "show", listening)
    summary = run(target, method, {"figures": {"animate": True, "dpi": 40}}, **params)
    with Image.open(io.BytesIO(drawn(summary).animation)) as gif:
        assert gif.n_frames == 6 and gif.info["duration"] >= 1000
    columns = numbers(summary)
    for row, (before, after) in enumerate(zip(said[::2], said[1::2], strict=True)):
        alpha = f"α = {columns['alpha'][row]:.3g}"
        assert before.startswith(f"Step {row + 1}") and before.endswith(f"{alpha} u = ?")
        assert f"{points(columns, 'proposed_')[0, row]:.3g}" in before
        verdict = "u < α: accept" if columns["accepted"][row] else "u ≥ α: reject"
        assert after.endswith(f"{alpha} u = {columns['u'][row]:.3g} {verdict}")


ANIMATE = ("--set", "figures.animate=true", "--set", "figures.dpi=40")


def test_a_report_animates_from_the_folder_alone(sampler):
    config = write(config_of(GAMMA, MH, {"figures": {"only": ["steps"]}}, iterations=3, burn_in=0))
    folder = Path(sampler("run", config, "--json", "--no-plots").json["folder"])
    Path(config).unlink()
    assert sampler("report", folder, *ANIMATE).code == 0
    assert (folder / "figures" / "steps.gif").read_bytes().startswith(b"GIF89a")
    assert "data:image/gif;base64," in (folder / "report.html").read_text("utf-8")


def test_a_released_folder_says_why_it_has_no_steps_even_when_extended(sampler):
    folder = shutil.copytree(Path(__file__).with_name("folders") / "format_1" / "metropolis", Path("old"))
    sampler("resume", folder, "--iterations", 2000, "--no-plots")
    outcome = sampler("report", folder, *ANIMATE, "--set", "figures.only=[histogram]")
    assert outcome.code == 0 and "did not record single steps" in outcome.err
    assert not (folder / "steps.csv").exists()


@pytest.mark.parametrize(
    ("params", "advice"),
    [({"seed": 7}, "set `x0: 7`"), ({"seed": 99}, "below m = 16"), ({"x0": 7}, None), ({"seed": None}, None)],
)
def test_lcg_says_which_x0_a_seed_gave(params, advice):
    summary = run("uniform(0, 1)", "lcg", a=5, c=3, m=16, iterations=10, **params)
    notes = [note for note in summary["notes"] if "x0" in note]
    assert len(notes) == bool(advice)
    assert all(f"x0 = {summary['results']['x0']}," in note and advice in note for note in notes)
