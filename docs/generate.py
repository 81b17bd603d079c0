"""Rewrites the parts of the manual that come from the code. `make docs` runs it.

With the argument `figures`, it draws the manual's figures again instead.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from sampler_cli import limits
from sampler_cli.config.schema import Config
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.distributions.definitions import defined
from sampler_cli.methods.base import Params
from sampler_cli.methods.chains.base import ChainParams
from sampler_cli.methods.registry import METHODS, method_type
from sampler_cli.report.glossary import CHECKS
from sampler_cli.targets.built_in import BUILT_IN


def table(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def named(columns, rows):
    return table(columns, ([f"`{name}`", *rest] for name, *rest in rows))


def parameters(rows):
    return named(["Parameter", "Default", "Meaning"], rows)


def distributions():
    headings = ["Values", "Density", "Mean", "Variance", "Note"]
    rows = (
        [each.signature, *(dict(defined(name)).get(heading, "") for heading in headings)]
        for name, each in CATALOGUE.items()
    )
    return named(["Distribution", *headings], rows)


def methods():
    shared = [*Params.described(), *ChainParams.described()]
    parts = [
        "Every method takes the following parameters. A method's own table repeats one only if its"
        " default or its meaning differs.",
        parameters(Params.described()),
        "Markov chain methods also take the following parameters.",
        parameters(row for row in ChainParams.described() if row not in Params.described()),
    ]
    for name in METHODS:
        method = method_type(name)
        is_chain = issubclass(method.params_type, ChainParams)
        chain_note = " It takes the parameters of Markov chain methods." if is_chain else ""
        parts += [
            f"### `{name}`",
            f"{method.summary} It needs {method.needs}.{chain_note} Example: `{method.example}`.",
        ]
        if own := [row for row in method.params_type.described() if row not in shared]:
            parts.append(parameters(own))
        if method.results:
            parts.append(f"Results: {', '.join(f'`{result}`' for result in method.results)}.")
    return "\n\n".join(parts)


PARTS = {
    "keys": lambda: named(
        ["Key", "Meaning"], ((name, field.description) for name, field in Config.model_fields.items())
    ),
    "targets": lambda: named(
        ["Target", "Description"], ((name, each.summary) for name, each in BUILT_IN.items())
    ),
    "distributions": distributions,
    "methods": methods,
    "checks": lambda: named(
        ["Check", "A failure means", "What to try"], ((name, *entry) for name, entry in CHECKS.items())
    ),
    "limits": lambda: named(
        ["`SAMPLER_MAX_`", "Default"],
        (
            (each.name, f"{each.default:,} {each.unit}")
            for each in vars(limits).values()
            if isinstance(each, limits.Limit)
        ),
    ),
}


def regenerated(text):
    def part(match):
        return f"<!-- generated: {match[1]} -->\n\n{PARTS[match[1]]()}\n\n<!-- end -->"

    return re.sub(r"<!-- generated: (\w+) -->.*?<!-- end -->", part, text, flags=re.DOTALL)


# For each command, the figures that the manual takes from it, with their names in the manual.
FIGURES = {
    "run bumps_rejection": {"envelope": "envelope"},
    "sweep --param M": {"draws": "M_draws"},
    "run mixture_metropolis --set sigma_q=3": {"steps": "steps"},
    "sweep --param sigma_q": {"draws": "sigma_q_draws", "traces": "sigma_q_traces", "sweep": "sigma_q"},
    "run ticks_poisson --set target.prior_only=true": {"predictive": "ticks_prior"},
    "run ticks_poisson": {"predictive": "ticks_poisson"},
    "run ticks_overdispersed; predict outputs/latest --data meadows.csv": {"curve_ticks": "ticks_predicted"},
}
MEADOWS = "grass\n5\n20\n35\n50\n60\n"  # as in after.md


def draw_figures(folder):
    for command, names in FIGURES.items():
        settings = ["figures.dpi=90", "figures.points=false", f"figures.only=[{', '.join(names)}]"]
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "meadows.csv").write_text(MEADOWS, "utf-8")
            first, *later = (each.split() for each in command.split(";"))
            # A prediction takes its figure options from the run, and has figures that the run lacks.
            first += (f"--set={setting}" for setting in (settings[:1] if later else settings))
            for words in (first, *later):
                subprocess.run(
                    [sys.executable, "-m", "sampler_cli", *words, "--quiet"], cwd=scratch, check=False
                )
            for drawn, name in names.items():
                image = next(Path(scratch).glob(f"outputs/*/figures/{drawn}.png"))
                (folder / f"{name}.png").write_bytes(image.read_bytes())


if __name__ == "__main__":
    if sys.argv[1:] == ["figures"]:
        draw_figures(Path(__file__).with_name("figures"))
    else:
        for page in Path(__file__).parent.glob("*.md"):
            page.write_text(regenerated(page.read_text("utf-8")), "utf-8")
