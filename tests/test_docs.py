import re
from pathlib import Path

import pytest
from harness import write

from sampler_cli import limits
from sampler_cli.config.schema import Checks
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.formula.functions import FUNCTIONS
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


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("methods", METHODS),
        ("checks", Checks.model_fields),
        ("formulas", [*FUNCTIONS, *CATALOGUE]),
        ("config", [limit.name for limit in vars(limits).values() if isinstance(limit, limits.Limit)]),
    ],
)
def test_everything_is_in_the_manual(page, names):
    assert set(names) <= set(re.findall(r"\w+", text_of(page)))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)[^)]*\)", text_of(page))
    assert [link for link in links if not (PAGES[page].parent / link).exists()] == []
