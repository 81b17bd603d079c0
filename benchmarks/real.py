"""Times sampler on the published models of real.yaml beside stanli and nutpie, and prints a table.

`make benchmark-real DATA=FOLDER` runs it. docs/benchmarks.md describes the method.
"""

import contextlib
import itertools
import json
import re
import statistics
from functools import partial
from pathlib import Path

import yaml
from comparison import (
    absolute,
    in_turn,
    parser_for,
    print_heading,
    print_row,
    scratch_folder,
    shown,
    times,
    wanted,
)
from sides import BACKENDS, SAMPLER, NoAnswer, ours, peer, require, timed

MODELS = yaml.safe_load(Path(__file__).with_name("real.yaml").read_text("utf-8"))
PEERS = ("stanli", "nutpie")
ESS = 2000
# A peer's run has just enough draws where it was sized. Another processor rounds, and so draws, differently.
LEAST_PEER_ESS = ESS / 2
TOLERANCE = 0.15  # in posterior sds: near 7 Monte Carlo errors of a mean, with room for the reference's own
SMALL_SECONDS = 2  # where stanli needs less, the comparison is mostly one of start-up
SMALLEST_RUN = ("run", "bumps_rejection", "--no-plots")


def check(model, estimates, ess, least_ess):
    for name, (mean, sd) in model["truth"].items():
        require(estimates[name]["mean"], mean, TOLERANCE * sd)
        require(estimates[name]["sd"], sd, TOLERANCE * sd)
    if not ess >= least_ess:
        raise NoAnswer(f"stops at an ESS of {ess:,.0f}")


def our_run(model, data, backend, seeds, cpu_limit):
    summary, cost = ours(
        {"data": str(data), "model": model["model"]},
        "auto",
        backend=backend,
        sections={"report": model["report"]},
        process={"exits": (0, 3), "cpu_limit": cpu_limit},
        seed=next(seeds),
    )
    if not summary["passed"]:
        raise NoAnswer(f"fails its checks, after {shown(cost['cpu'], 's')}")
    estimates = summary["estimates"]
    check(model, estimates, min(each["ess"] for each in estimates.values()), ESS)
    return cost


def their_run(program, name, data, cpu_limit):
    model = MODELS[name]
    found = peer(program, name, data, json.dumps(model[program]), *model["report"], cpu_limit=cpu_limit)
    check(model, found["estimates"], found["ess"], LEAST_PEER_ESS)
    return found


def measured(name, options):
    """Each program's CPU seconds, or why it has none."""
    model = MODELS[name]
    data = data_file(model, options.data)
    runs = {
        column: partial(our_run, model, data, backend, itertools.count(1), options.limit)
        for column, backend in BACKENDS.items()
    }
    runs = wanted(
        runs | {each: partial(their_run, each, name, data, options.limit) for each in PEERS if each in model},
        options,
    )
    if "nutpie" in runs:  # a very short run fills its cache of compiled code
        short = json.dumps(model["nutpie"] | {"tune": 10, "draws": 10})
        with contextlib.suppress(NoAnswer):  # the timed run then says why
            peer("nutpie", name, data, short, *model["report"])
    runs["smallest"] = lambda: timed(SAMPLER, *SMALLEST_RUN)[1]
    found = in_turn(runs, options.rounds)
    return {key: each if isinstance(each, NoAnswer) else each["cpu"] for key, each in found.items()}


def data_file(model, folder):
    if found := sorted(folder.rglob(model["data"])):
        return found[0]
    raise SystemExit(f"There is no {model['data']} under {folder}. real.yaml says where to get it.")


def ratio(seconds, above, below):
    """None unless both programs gave a right answer."""
    pair = seconds.get(above), seconds.get(below)
    return pair[0] / pair[1] if all(isinstance(each, float) for each in pair) else None


def cell(seconds, column):
    if column not in seconds:
        return "not run"
    text = str(found) if isinstance(found := seconds[column], NoAnswer) else shown(found, "s")
    speedup = ratio(seconds, "stanli", column) if column in BACKENDS else None
    return f"{text} ({times(speedup)})" if speedup else text


def print_totals(rows, column):
    rows = {title: seconds for title, seconds in rows.items() if isinstance(seconds.get("stanli"), float)}
    large = {title: seconds for title, seconds in rows.items() if seconds["stanli"] > SMALL_SECONDS}
    if speedups := [ratio(seconds, "stanli", column) for seconds in large.values()]:
        verdict = (
            f"is {times(statistics.geometric_mean(speedups))} as fast in the geometric mean,"
            f" and at least {times(min(speedups))}"
            if all(speedups)
            else f"has no answer on {speedups.count(None)}"
        )
        print(f"- On the {len(large)} where stanli needs over {SMALL_SECONDS} s, {column} {verdict}.")
    multiples = {title: ratio(rows[title], column, "smallest") for title in rows if title not in large}
    if multiples:
        listed = "; ".join(
            f"{title}: {times(each) if each else 'no answer'}" for title, each in multiples.items()
        )
        print(f"- The time of {column} over that of `sampler {' '.join(SMALLEST_RUN)}`. {listed}.")


def main():
    parser = parser_for(__doc__, rounds=3)
    parser.add_argument("data", type=absolute, help="a folder with the data files, at any depth")
    parser.add_argument("--limit", type=int, default=120, help="the CPU seconds after which a run is ended")
    options = parser.parse_args()
    titles = {name: model["title"] for name, model in MODELS.items()}
    titles = {name: title for name, title in titles.items() if re.search(options.only, f"{name} {title}")}
    for name in titles:
        data_file(MODELS[name], options.data)
    columns, rows = list(wanted(dict.fromkeys([*BACKENDS, *PEERS]), options)), {}
    with scratch_folder(options):
        print_heading("Model", *columns)
        for name, title in titles.items():
            rows[title] = measured(name, options)
            print_row(title, *(cell(rows[title], column) for column in columns))
    print()
    for column in wanted(BACKENDS, options):
        print_totals(rows, column)


if __name__ == "__main__":
    main()
