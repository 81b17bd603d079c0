import re
import runpy
import shlex
import textwrap
from pathlib import Path

import numpy as np
import pytest
from harness import assert_gradient_is_right, model_target, write
from scipy import stats

from sampler_cli.distributions import positive
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.functions import FUNCTIONS
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text_of(page):
    return PAGES[page].read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if "```yaml" in text_of(page)])
def test_the_configs_shown_run_and_pass(sampler, page):
    for name, content in re.findall(
        r"`(\w+\.\w+)`:\n\n```(?:csv|python)\n(.*?)```", text_of(page), re.DOTALL
    ):
        write(content, name)
    for config in re.findall(r"```yaml\n(.*?)```", text_of(page), re.DOTALL):
        outcome = sampler("run", write(config), "--no-plots", "--quiet", "--allow-code", "--seed", "1")
        assert outcome.code == 0, config + outcome.err


@pytest.mark.parametrize("page", [page for page in PAGES if "\nsampler " in text_of(page)])
@pytest.mark.slow
def test_the_commands_shown_work(sampler, page):
    for line in re.findall(
        r"(?m)^sampler (.*)", "".join(re.findall(r"```sh\n(.*?)```", text_of(page), re.DOTALL))
    ):
        words = shlex.split(line, comments=True)
        outcome = sampler(*words, *["--no-plots"] * (words[0] in ("run", "sweep", "resume")))
        assert outcome.code == 3 * ("exits with 3" in line), line + outcome.err


def test_every_recipe_is_a_model():
    data = {"x": np.arange(1, 10), "y": np.arange(9) / 4, "g": list("ABC" * 3), "h": list("uuuvvvuvu")}
    data |= {"size": [1, 2, 4] * 3, "k": [0, 1, 2] * 3, "n": np.arange(3, 12)}
    priors = "a ~ normal(0, 1); b ~ normal(0, 1); s ~ half_normal(1); tau ~ half_normal(1)"
    recipes = re.findall(r"(?m)^\| .* \| `(.*)` \|$", text_of("recipes"))
    assert len(recipes) > 30
    for recipe in recipes:
        assert_gradient_is_right(model_target(f"{priors}; {recipe}", data))


def test_the_python_shown_works(capsys):
    runpy.run_path(write(re.search(r"```python\n(.*?)```", text_of("handover"), re.DOTALL)[1], "shown.py"))
    assert capsys.readouterr().out.startswith("True 4.")


def test_the_generated_parts_are_up_to_date():
    regenerated = runpy.run_path(ROOT / "docs/generate.py")["regenerated"]
    assert [page for page in PAGES if regenerated(text_of(page)) != text_of(page)] == [], "Run: make docs"


@pytest.mark.parametrize(("page", "names"), [("methods", METHODS), ("formulas", FUNCTIONS)])
def test_everything_is_in_the_manual(page, names):
    assert set(names) <= set(re.findall(r"\w+", text_of(page)))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = PAGES[page].parent / name if name else PAGES[page]
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_operation_and_the_distribution_shown_work(monkeypatch):
    monkeypatch.setattr(ops.base, "OPERATIONS", {})
    blocks = re.findall(r"(?m)^    (?:arcsinh|@dataclass).*\n(?:(?:    .*)?\n)*", text_of("architecture"))
    shown = runpy.run_path(write(textwrap.dedent("".join(blocks)), "shown.py"), vars(positive) | vars(ops))
    x, points = ops.placeholder(), np.array([0.1, 0.7])
    rayleigh = shown["Rayleigh"](ops.constant(2))
    nodes = [
        *gradient(shown["arcsinh"](x), [x]),
        rayleigh.log_density(x),
        rayleigh.log_sf(x),
        rayleigh.quantile(x),
    ]
    exact = stats.rayleigh(scale=2)
    expected = [1 / np.hypot(1, points), exact.logpdf(points), exact.logsf(points), exact.ppf(points)]
    np.testing.assert_allclose(Program([x], nodes).outputs(points), expected)
