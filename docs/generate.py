"""Rewrites the parts of the manual that come from the code. `make docs` runs it."""

import re
from pathlib import Path

from sampler_cli import limits
from sampler_cli.config.schema import Config
from sampler_cli.distributions.catalogue import CATALOGUE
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
    "distributions": lambda: named(
        ["Distribution", "Alternative parameters"],
        (
            (each.signature, ", ".join(f"`{word}=`" for word in each.alternatives))
            for each in CATALOGUE.values()
        ),
    ),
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


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(regenerated(page.read_text("utf-8")), "utf-8")
