"""Every other spelling gives the config that the usual one does, and a user's names keep their meaning."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from harness import prepared, refusal, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sampler_cli
from sampler_cli.cli.schema import config_schema
from sampler_cli.config import loading, overrides, spellings
from sampler_cli.formula.functions import FUNCTIONS
from sampler_cli.methods import registry
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.respelling.config import respelt
from sampler_cli.runs.sweep.plan import plan_sweep

NORMAL = [
    "normal(mean=1, sd=2)",
    "N(mean=1, sd=2)",
    "normal(loc=1, scale=2)",
    {"type": "normal", "mean": 1, "sd": 2},
    {"name": "N", "loc": 1, "scale": 2},
    {"distribution": "Normal", "mu": 1, "σ": 2},
]
FORMULA = ["exp(-x^2) * expit(x)", "np.exp(-x^2) * sigmoid(x)", "math.exp(-x^2) * inv_logit(x)"]
LISTS = {"weights": [1, 3], "means": [0, 2]}
# In each list the usual form comes first.
TARGETS = [
    NORMAL,
    [*({key: text} for key in ("density", "pdf") for text in FORMULA), *FORMULA],
    [{"log_density": "-x^2"}, {"logpdf": "-x^2"}, {"Log-Density": "-x^2"}],
    [
        {"mixture": [{"weight": 1, "mean": 0, "covariance": 1}, {"weight": 3, "mean": 2, "covariance": 4}]},
        LISTS | {"covariances": [1, 4]},
        LISTS | {"covs": [1, 4], "type": "gaussian_mixture"},
        {"mixture": LISTS | {"covs": [1, 4]}},
    ],
]
METHODS = [
    (
        ["metropolis_hastings", "MH", "M-H", "Metropolis-Hastings sampling", "MH算法"],
        [
            (["sigma_q", "σ_q"], [2]),
            (["burn_in", "burnin", "warmup", "Burn-in"], [7]),
            (["start", "x0", "initial"], [1]),
            (["iterations", "n_samples"], [50]),
        ],
    ),
    (
        ["rejection", "accept-reject", "rejection_sampling", "接受-拒绝采样"],
        [(["M", "m", "C", "k"], [30]), (["samples", "n_samples"], [50]), (["proposal"], NORMAL)],
    ),
]


def config_from(choose):
    """A config in which `choose` picks each spelling and each place."""

    def build(target, method):
        names, parameters = method
        places = {"params": {}, "top": {}, "method": {}}
        for keys, values in [*parameters, (["seed"], [1])]:
            places[choose(list(places))][choose(keys)] = choose(values)
        name = choose(names)
        return places["top"] | {
            choose(["target", "distribution", "Target"]): choose(target),
            "method": {choose(["name", "type"]): name} | places["method"] if places["method"] else name,
            choose(["params", "parameters"]): places["params"],
        }

    return build


@pytest.fixture(scope="module")
def editor():
    return jsonschema.Draft7Validator(config_schema())


def usual(config):
    found = respelt(loading.from_data(config))
    assert not found.mistakes
    return found.data


@settings(max_examples=30)
@given(st.sampled_from(TARGETS), st.sampled_from(METHODS), st.data())
def test_any_respelling_gives_the_usual_config_and_passes_the_schema(editor, target, method, data):
    config = config_from(lambda options: data.draw(st.sampled_from(options)))(target, method)
    plain = config_from(lambda options: options[0])(target, method)
    assert usual(config) == usual(usual(config)) == loading.as_written(plain)
    editor.validate(json.loads(json.dumps(config)))


@settings(max_examples=40)
@given(st.sampled_from(METHODS), st.data())
def test_a_setting_or_a_child_in_any_spelling_replaces_the_key_in_any_other(method, data):
    config = config_from(lambda options: data.draw(st.sampled_from(options)))(TARGETS[0], method)
    keys, _ = data.draw(st.sampled_from(method[1]))
    name = data.draw(st.sampled_from(keys))
    wanted = usual(config)
    wanted["params"][keys[0]] = "9"
    assert respelt(overrides.overridden(loading.from_data(config), [f"{name}=9"])).data == wanted
    assert usual({"extends": write(config), name: 9}) == wanted


@pytest.mark.parametrize(
    "change",
    [
        {"sigmaq": 1},
        {"C": 2},
        {"chains": 0},
        {"method": {"name": "MH", "warmup": -1}},
        {"method": {"name": "HM"}},
        {"parameters": {"k": 1}},
        {"method": "accept-reject"},
        {"method": {"name": "bootstrap", "seed": 1}},
        {"method": "kernel_cycle", "kernels": [{"method": "HM"}]},
        {"target": {"type": "normal", "variance": 4}},
        {"target": {"type": "gauss", "mean": 0}},
        {"target": {"weights": [1, 1], "means": [0, 2]}},
    ],
)
def test_the_schema_catches_slips_in_the_other_forms(editor, change):
    config = {"target": "banana", "method": "MH"}
    assert editor.is_valid(config)
    assert not editor.is_valid(config | change)
    refusal(config | change)


@pytest.mark.parametrize(
    "rest", [{"extends": "base.yaml"}, {"sweep": {"params.proposal": ["normal"]}}, {"Proposal": "normal"}]
)
def test_the_schema_finds_a_required_parameter_wherever_it_may_come_from(editor, rest):
    editor.validate({"target": "banana", "method": "rejection"} | rest)


def test_the_tables_of_names_agree_with_the_methods():
    assert spellings.METHOD_NAMES.keys() == registry.METHODS.keys()
    for method in registry.METHODS:
        own = registry.parameters(method)
        assert registry.method_name(f"{method}_sampling") == registry.method_name(method) == method
        assert all(registry.method_name(other) == method for other in spellings.METHOD_NAMES[method].split())
        assert not own.keys() & spellings.parameter_aliases(method).keys()
        assert spellings.usual_parameter("n_samples", method) == own.get("samples", "iterations")


def test_every_function_may_have_a_module_before_it():
    quantities = {f"{name}_": f"np.{name}(x) + math.{name}(np.pi)" for name in FUNCTIONS}
    found = usual({"quantities": quantities})["quantities"]
    assert found == {f"{name}_": f"{name}(x) + {name}(pi)" for name in FUNCTIONS}


@pytest.mark.parametrize(
    ("rest", "both"),
    [
        ("sigma_q: 1\nparams: {sigma_q: 6}", "line 3, sigma_q: .* two places: .*`params.sigma_q` .line 4"),
        ("burnin: 1\nwarmup: 2", "line 4, warmup: .* two spellings: .*`burnin` .line 3"),
        ("n_samples: 1\niterations: 2", "iterations: .*`n_samples`"),
        ("distribution: ring", "line 3, distribution: .*`target` .line 1"),
        ("params: {thin: 1}\nparameters: {seed: 1}", "parameters: .*`params`"),
    ],
)
def test_a_key_that_is_given_twice_is_refused_with_both_places(rest, both):
    with pytest.raises(sampler_cli.InvalidInput, match=both):
        prepared("target: banana\nmethod: MH\n" + rest)


def test_a_name_that_has_a_meaning_keeps_it():
    lcg = prepared("target: U(0, 1)\nmethod: lcg\na: 5\nc: 3\nm: 16\nx0: 7")
    assert [lcg.params[key] for key in ("c", "m", "x0")] == [3, 16, 7]
    bumps = loading.from_text(
        "target: two_bumps\nmethod: rejection\nconstants: {k: 3}\nproposal: N(1, k)\nk: 9"
    )
    found = prepare(overrides.overridden(bumps, ["k=2"]))
    assert (found.params["M"], found.target.constants["k"].scalar) == (9, 2)
    typed = (
        "target: {pdf: exp(-type^2), variables: [type]}\nmethod: importance\nproposal: {type: 'cauchy(0, 1)'}"
    )
    assert prepared(typed).method.proposal.parts[0].distribution.name == "cauchy"
    assert "products with *" in refusal("target: exp(-N(x + 1))\nmethod: slice\nconstants: {N: 2}")


def test_only_calls_are_respelt_in_a_model():
    model = "U ~ U(0, N)  # U(\nsigmoid = sigmoid(U)\ny ~ mixture([1, 1], N(`N(a)`, 1), N(g == 'np.pi', N))"
    assert usual({"target": {"model": model}})["target"]["model"] == (
        "U ~ uniform(0, N)  # U(\nsigmoid = expit(U)\n"
        "y ~ mixture([1, 1], normal(`N(a)`, 1), normal(g == 'np.pi', N))"
    )


def test_numpys_pi_is_not_the_users():
    found = prepared("target: banana\nmethod: slice\nconstants: {pi: 0.3, turn: 2 * np.pi}")
    assert found.target.constants["turn"].scalar == pytest.approx(6.283185307)


@pytest.mark.parametrize(
    ("written", "reference"),
    [
        ({"type": "normal", "loc": 1, "scale": 2}, stats.norm(loc=1, scale=2)),
        ({"type": "half_normal", "scale": 2}, stats.halfnorm(scale=2)),
        ({"type": "exponential", "scale": 2}, stats.expon(scale=2)),
        ({"type": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
        ({"type": "student_t", "df": 5, "loc": 1, "scale": 2}, stats.t(5, loc=1, scale=2)),
        ({"type": "uniform", "lower": 0, "upper": 10}, stats.uniform(0, 10)),
        ({"type": "uniform", "lower": -2, "high": 10}, stats.uniform(-2, 12)),
    ],
)
def test_a_mapping_means_what_it_does_in_scipy(written, reference):
    target = prepared({"target": written, "method": "inverse_cdf"}).target
    points = reference.ppf([0.1, 0.5, 0.9])
    assert target.log_density(points[None]) == pytest.approx(reference.logpdf(points))


@pytest.mark.parametrize(
    "written",
    [
        {"type": "uniform", "loc": 2, "scale": 3},
        "uniform(loc=2, scale=3)",
        {"type": "lognormal", "loc": 0, "scale": 3},
        {"type": "gamma", "shape": 2, "loc": 1},
        {"type": "normal", "variance": 4},
    ],
)
def test_a_keyword_that_would_mean_something_else_is_refused(written):
    assert "has no argument" in refusal({"target": written, "method": "slice"})


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("target: N(0, 4)", "4 is read as the standard deviation"),
        ("target: N(0, sd=4)", None),
        ("target: uniform(lower=0, upper=9)", "only truncate"),
        ("target: uniform(lower=-2, high=9)", "only truncate"),
        ("target: uniform(low=-2, high=9, lower=0)", None),
        ("target: banana\nconstants: {v: 'np.var([1, 2])'}", "divides by n - 1"),
        ("target: banana\nconstants: {v: 'np.max([1, 2], 0)'}", "for an axis"),
        ("target: banana\nconstants: {v: 'np.max([1, 2]) + max(1, 2)'}", None),
    ],
)
def test_a_reading_that_may_surprise_is_stated(rest, words):
    warnings = prepared("method: slice\n" + rest).warnings
    assert [words in each for each in warnings] == ([True] if words else [])


def test_kernels_take_the_same_spellings():
    kernels = [{"method": "MH", "σ_q": 2}, {"method": {"name": "MH", "proposal": NORMAL[3]}}]
    written = loading.from_data({"target": "two_bumps", "method": "kernel_cycle", "kernels": kernels})
    found = prepare(overrides.overridden(written, ["kernels[0].sigma_q=3", "kernels[1].proposal.sd=5"]))
    assert [(each["method"], each["params"]) for each in found.params["kernels"]] == [
        ("metropolis_hastings", {"sigma_q": "3"}),
        ("metropolis_hastings", {"proposal": "normal(mean=1, sd=5)"}),
    ]


def test_a_sweep_settles_each_name_by_its_points_method_and_is_stored_to_give_the_same_points():
    cases = [{"method": "MH", "x0": 1}, {"method": {"name": "accept-reject", "C": 3}}]
    config = {
        "distribution": "two_bumps",
        "n_samples": 50,
        "proposal": NORMAL[3],
        "sweep": {"cases": cases, "proposal.sd": [2]},
    }
    plan = plan_sweep(loading.from_data(config))
    chain, rejection = (point.experiment().params for point in plan.points)
    assert (chain["iterations"], rejection["samples"], rejection["M"]) == (50, 50, 3)
    stored = plan.resolved_config()
    assert [case["method"] for case in stored["sweep"]["cases"]] == ["metropolis_hastings", "rejection"]
    assert [list(case["params"]) for case in stored["sweep"]["cases"]] == [["start"], ["M"]]
    again = plan_sweep(loading.read(write(stored)))
    assert [point.experiment().params for point in again.points] == [chain, rejection]


def test_the_commands_and_the_api_take_the_same_spellings(sampler):
    config = {"distribution": "np.exp(-x^2)", "method": {"name": "MH", "warmup": 5}, "n_samples": 20}
    assert sampler("validate", write(config)).code == 0
    assert sampler("explain", "吉布斯采样").out.startswith("gibbs")
    swept = sampler("sweep", "config.yaml", "--param", "burnin", "--values", "3", "--no-plots", "--json").json
    assert swept["points"][0]["values"] == {"burn_in": 3}
    with pytest.warns(UserWarning, match="Failed"):
        folder = sampler_cli.run(config, settings={"burnin": 9}, plots=False).folder
    for each, burn_in in ((folder, 9), (swept["folder"], 5)):
        stored = yaml.safe_load(Path(each, "config.yaml").read_text("utf-8"))
        assert (stored["target"], stored["method"]) == ({"density": "exp(-x^2)"}, "metropolis_hastings")
        assert (stored["params"]["burn_in"], stored["params"]["iterations"]) == (burn_in, 20)


@pytest.mark.parametrize(
    "methods", [{"method": ["MH", "rejection"]}, {"cases": [{"method": "MH"}, {"method": "rejection"}]}]
)
def test_a_swept_name_has_the_meaning_of_each_points_method(methods):
    config = {"target": "normal", "proposal": "normal(0, 2)", "sweep": methods | {"n_samples": [70]}}
    plan = plan_sweep(loading.from_data(config))
    for each in (plan, plan_sweep(loading.from_data(plan.resolved_config()))):
        chain, rejection = (point.experiment().params for point in each.points)
        assert (chain["iterations"], rejection["samples"]) == (70, 70)


def test_a_sweep_takes_numpys_names_in_its_seed_and_its_values():
    config = {"target": "normal", "method": "MH", "constants": {"a": "np.sqrt(4)"}, "seed": "a"}
    plan = plan_sweep(loading.from_data(config | {"sweep": {"sigma_q": "np.linspace(1, np.sqrt(9), 3)"}}))
    assert (plan.seed, plan.axes[0].values) == (2, [1, 2, 3])


def test_a_setting_replaces_a_distributions_argument_in_any_spelling():
    written = {"type": "N", "loc": 1, "sd": 2}
    config = loading.from_data({"target": written, "method": "importance", "proposal": written})
    found = respelt(overrides.overridden(config, ["target.mean=3", "proposal.scale=4"]))
    assert not found.mistakes
    assert found.get("target") == "normal(sd=2, mean=3)"
    assert found.get("params", "proposal") == "normal(mean=1, sd=4)"


def test_the_name_of_a_column_or_a_state_is_not_respelt():
    table = {"table": {"sigmoid(a)": [1, 2, 3, 1], "y": [1, 2, 3, 4]}}
    for config in (
        {"target": table, "method": "jackknife", "params": {"statistic": "mean(y)", "cluster": "sigmoid(a)"}},
        {
            "target": {"probabilities": [1, 2], "states": ["a", "np.pi"]},
            "method": "metropolis_hastings",
            "params": {"start": "np.pi"},
        },
    ):
        assert prepared(config).source.get("params") == config["params"]
