"""What speed.py and real.py share: their options, timing programs in turn, and writing a table's cells."""

import argparse
import compileall
import contextlib
import importlib.util
import re
import statistics
import tempfile
from pathlib import Path

import sides
from sides import BACKENDS, NoAnswer

import sampler_cli


def absolute(text):
    return Path(text).absolute()


def parser_for(description, rounds):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("python", type=absolute, help="of the environment that holds the peers")
    parser.add_argument("--rounds", type=int, default=rounds)
    parser.add_argument("--only", default="", help="a pattern for the rows to measure")
    parser.add_argument("--without", help="a pattern for the programs to leave out, as 'nutpie|on NumPy'")
    return parser


def wanted(programs, options):
    """The entries of a mapping by programs' names that `--without` leaves in."""
    return {
        name: each
        for name, each in programs.items()
        if not (options.without and re.search(options.without, name))
    }


@contextlib.contextmanager
def scratch_folder(options):
    """Readies the programs, and works in a folder that is then deleted."""
    if "auto" in wanted(BACKENDS, options).values() and not importlib.util.find_spec("llvmlite"):
        raise SystemExit("Install the extra `fast`, or leave its column out with `--without fast`.")
    sides.PEERS_PYTHON = options.python
    compileall.compile_dir(Path(sampler_cli.__file__).parent, quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        yield


def in_turn(runs, rounds):
    """Each program's median measurements, or the `NoAnswer` of its first run that had none.

    The programs take turns, so that a drift in speed affects all alike.
    """
    found, failures = {name: [] for name in runs}, {}
    for _ in range(rounds):
        for name, run in runs.items():
            try:
                if name not in failures:
                    found[name].append(run())
            except NoAnswer as failure:
                failures[name] = failure
    return {name: failures.get(name) or _medians(found[name]) for name in runs}


def _medians(costs):
    keys = [key for key, value in costs[0].items() if isinstance(value, int | float)]
    return {key: statistics.median(each[key] for each in costs) for key in keys}


def shown(number, unit):
    if unit == "s" or number < 1e3:
        return f"{number:.3g} {unit}"
    return f"{number / 1e6:.3g} M {unit}" if number >= 1e5 else f"{float(f'{number:.3g}'):,.0f} {unit}"


def times(ratio):
    return f"{ratio:.0f}×" if ratio >= 9.95 else f"{ratio:.1f}×" if ratio >= 1 else f"{ratio:.2f}×"


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))
