"""Runs the study and prints its table, or shows one of its models."""

import argparse
import functools
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import yaml

from sampler_cli.process import tune_memory

from .grammar import problem_for
from .tables import report
from .trials import SIZES, config_for, records_for


def run(arguments):
    seeds = range(arguments.first, arguments.first + arguments.models)
    job = functools.partial(records_for, methods=arguments.method, most_costly=arguments.costly)
    records = []
    arguments.records.parent.mkdir(parents=True, exist_ok=True)
    with (
        ProcessPoolExecutor(arguments.workers, initializer=tune_memory) as pool,
        arguments.records.open("w", encoding="utf-8") as file,
    ):
        for found in pool.map(job, seeds):
            records += found
            print(*map(json.dumps, found), sep="\n", end="\n" if found else "", file=file, flush=True)
    print(report(records))


def table(arguments):
    print(report([json.loads(line) for line in arguments.records.read_text("utf-8").splitlines()]))


class _Dumper(yaml.SafeDumper):
    def represent_str(self, text):
        return self.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)


_Dumper.add_representer(str, _Dumper.represent_str)


def show(arguments):
    """All but the config is in comments, so that `sampler run` can read the output."""
    model, truth, _ = problem_for(arguments.seed)
    config = config_for(model.target, arguments.method or "auto", arguments.seed)
    print(yaml.dump(config, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=200), end="")
    print(f"# {', '.join(sorted(model.tags))}")
    for name, moments in (truth.moments | {"log_z": {"value": truth.log_z}}).items():
        numbers = (f"{key} {value:.9g} ± {error:.1g}" for key, (value, error) in moments.items())
        print(f"# {name}: {', '.join(numbers) or 'no mean'}")
    if arguments.method:
        for record in records_for(arguments.seed, [arguments.method]):
            print(f"# {json.dumps(record)}")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generated", description=__doc__)
    commands = parser.add_subparsers(required=True)

    running = commands.add_parser("run", help="Run the study.")
    running.set_defaults(command=run)
    running.add_argument("--first", type=int, default=700_000, help="The first seed.")
    running.add_argument("--models", type=int, default=1000)
    running.add_argument("--workers", type=int, help="Default: one for each core.")
    running.add_argument("--method", action="append", choices=SIZES, help="Only this one. May be repeated.")
    running.add_argument("--costly", type=int, default=1, help="Costly methods for each model: 10 for all.")
    running.add_argument("--records", type=Path, default=Path("outputs/generated.jsonl"))

    tabling = commands.add_parser("table", help="Print the table from a file of records.")
    tabling.set_defaults(command=table)
    tabling.add_argument("records", type=Path)

    showing = commands.add_parser("show", help="Print a model's config and truth. With a method, run it too.")
    showing.set_defaults(command=show)
    showing.add_argument("seed", type=int)
    showing.add_argument("method", nargs="?", choices=SIZES)

    arguments = parser.parse_args()
    arguments.command(arguments)


if __name__ == "__main__":
    main()
