"""What the fuzzer calls. Any input must give a result or our own error.

To fuzz: pip install atheris, then python tests/fuzzing.py PARSER SECONDS. Keep its finds in test_fuzzed.py.
"""

import sys
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(include=["sampler_cli"]) if __name__ == "__main__" else nullcontext():
    import numpy as np

    from sampler_cli.config import examples, loading
    from sampler_cli.config.inputs import Inputs
    from sampler_cli.config.text import decoded
    from sampler_cli.data.keys import DataKeys
    from sampler_cli.data.loading import columns_of
    from sampler_cli.distributions.catalogue import CATALOGUE
    from sampler_cli.errors import InvalidInput
    from sampler_cli.formula.backends.numpy import Program
    from sampler_cli.formula.build import formula
    from sampler_cli.formula.functions import FUNCTIONS
    from sampler_cli.formula.ops import as_number, constant, placeholder
    from sampler_cli.targets.model import ModelTarget
    from sampler_cli.targets.network import NetworkTarget

DATA = {"y": ["1", "2", "0"], "u": ["0.5", "", "2"], "g": ["a", "b", "a"], "c": ["0", "1", "0"], "n": "3"}


def of_formula(content):
    x, v = placeholder(), placeholder((3,))
    node = as_number(formula(decoded(content), {"x": x, "v": v, "m": constant(np.eye(3))}))
    Program([x, v], [node])(np.array([0.5, -1]), np.ones((3, 2)))


def of_model(content):
    target = ModelTarget({"model": decoded(content), "data": DATA}, {}, Inputs())
    target.program(np.full((target.dimension, 2), 0.5))


def of_table(content):
    return [
        (each.values, each.groups)
        for each in columns_of("data", DataKeys(data="t"), Inputs(preloaded={"t": content}), [])
    ]


def of_bif(content):
    NetworkTarget({"network": "n"}, {}, Inputs(preloaded={"n": content})).forward(2, np.random.default_rng(0))


def of_config(content):
    loading.from_text(decoded(content))


PARSERS = {"formula": of_formula, "model": of_model, "table": of_table, "bif": of_bif, "config": of_config}


def survives(parser, content):
    with np.errstate(all="ignore"), suppress(InvalidInput):
        PARSERS[parser](content)
    return True


def seeds(parser):
    folder = examples.bundled()["pumps"].parent
    return {
        "formula": (
            [f"{name}(v{more})" for name in FUNCTIONS for more in ("", ", x", ", 0.5")]
            + ["where(x > 0 and not x == 1, v[1:] @ [1, 2], -x^2) + m[0, 1] + sum(v[v > 0])"]
        ),
        "model": (
            [f"a ~ {entry.name}({more})" for entry in CATALOGUE.values() for more in ("1", "2, 1", "y, 1, 2")]
            + [
                (
                    "a[levels(g)] ~ normal(0, 1); s ~ gamma(2, 1, upper=3)\ny ~ normal(a[g] + u, s,"
                    " right_censored=c)\nu ~ flat()"
                ),
                (
                    "p ~ dirichlet([1, 1]); z[n] ~ categorical(p); m[2] ~ normal(0, 1, ordered=true)\nt ="
                    " m[z]\nlog(y[1:]) ~ mixture(p, normal(t[1:], 1), cauchy())\nlog_density += -m^2"
                ),
            ]
        ),
        "table": [
            'a,b\n1,"x"\nNA,yes\n',
            "sep=;\nTitle\n\na;b\n1,5;1.200\n5%;$3\nTotal;4\n",
            '{"a": [[1, 2]], "b": null}',
            '[{"a": 1}]',
            '"a" "b"\n"r" 1 2\n',
        ],
        "bif": (
            [path.read_text("utf-8") for path in folder.glob("*.bif")]
            + [
                "variable a { type discrete [2] {x, y}; }\nprobability (a) { table 0.5, 0.5; }\nvariable b {"
                " type discrete [1] {z}; }\nprobability (b | a) { default 1; (x) 1; }"
            ]
        ),
        "config": (
            [path.read_text("utf-8") for path in folder.glob("[a-e]*.yaml")]
            + ["a: &b {c: [*b, !d e]}\n<<: *b"]
        ),
    }[parser]


if __name__ == "__main__":
    parser, seconds = sys.argv[1:3]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds(parser)):
            Path(corpus, str(number)).write_text(seed, "utf-8")
        options = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=3000", *sys.argv[3:]]
        atheris.Setup([sys.argv[0], corpus, *options], lambda content: survives(parser, content))
        atheris.Fuzz()
