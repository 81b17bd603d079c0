"""Accidents that must lose no work and leave no misleading state."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pytest
from harness import assert_same_run, config_of, posix_only, start, write

import sampler_cli
from sampler_cli import process
from sampler_cli.methods import driver
from sampler_cli.runs import running
from sampler_cli.runs.parallel.processes import Processes
from sampler_cli.store import files, writing

QUICK = ("--json", "--no-plots")
SMALL = config_of("normal(0, 1)", "metropolis_hastings", sigma_q=2, chains=8, burn_in=100, iterations=1000)
DRAWN = SMALL | {"figures": {"only": ["histogram", "sweep"], "dpi": 30}}
WITH_DATA = config_of({"table": "y.csv"}, "bootstrap", statistic="mean(y)")


def interrupt(*_):
    raise KeyboardInterrupt


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def folder(sampler):
    write("y\n" + "\n".join(map(str, range(30))), "y.csv")
    write(json.dumps(WITH_DATA), "base.json")
    write("extends: base.json", "a.txt")
    return Path(sampler("run", "a.txt", *QUICK).json["folder"])


def test_no_output_replaces_an_input_or_a_file_of_a_run(sampler, folder):
    Path("link").symlink_to("y.csv")
    own = [folder / name for name in ("samples.npz", "summary.json", "inputs/y.csv", "checkpoint/lock")]
    given = ("a.txt", "base.json", write("figures: {}", "other.yaml"), "y.csv", "link")
    before = contents()
    for path in (*given, "outputs/latest.txt", "outputs/latest/../latest/config.yaml", *own):
        for command in (
            ("run", "a.txt", "--junit"),
            ("sweep", "a.txt", "--param", "seed", "--values", "1,2", "--junit"),
            ("resume", folder, "--junit"),
            ("compare", folder, folder, "--junit"),
            ("export", folder, "--output"),
            ("run", "a.txt", "--workers", 0, "--junit"),
            ("run", "a.txt", "--set", "method=none", "--junit"),
        ):
            assert sampler(*command, path).code == 2, (command, path)
    assert "would replace" in sampler("run", "a.txt", "--junit", "a.txt").err
    assert contents() == before


def test_a_moved_run_still_knows_its_data(sampler, folder):
    Path("far/down/here").mkdir(parents=True)
    assert sampler("export", shutil.move(folder, "far/down/here"), "--output", "y.csv").code == 2


def test_an_earlier_export_or_any_other_file_may_be_replaced(sampler, folder):
    for path in (folder / "draws.csv", folder / "mine.csv", "draws.csv") * 2:
        assert sampler("export", folder, "--output", path).code == 0
    assert sampler("run", "a.txt", "--junit", write("Anything", "out.xml"), *QUICK).code == 0
    assert ElementTree.parse("out.xml").find(".//testcase") is not None


def test_a_report_named_through_latest_goes_into_the_new_folder(sampler):
    arguments, report = ("run", write(SMALL), *QUICK, "--junit"), "outputs/latest/ci/out.xml"
    for taken in ("outputs/latest", "outputs/latest/summary.json"):
        assert sampler(*arguments, taken).code == 2
    assert sampler(*arguments, report, "--workers", 0).code == 2
    assert not Path("outputs").exists()
    for folder in [sampler(*arguments, report).json["folder"] for _ in range(2)]:
        assert ElementTree.parse(f"{folder}/ci/out.xml").getroot().get("errors") == "0"
    assert Path("outputs/latest").is_symlink()
    assert sampler(*arguments, report, "--set", "method=none").code == 2
    assert ElementTree.parse(report).getroot().get("errors") == "1"


@posix_only
def test_a_pipe_gets_one_report(sampler):
    source, sink = os.pipe()
    sampler("run", write(SMALL), *QUICK, "--junit", f"/dev/fd/{sink}")
    os.close(sink)
    with os.fdopen(source, "rb") as pipe:
        assert ElementTree.parse(pipe).getroot().get("errors") == "0"


@posix_only
def test_a_full_disk_leaves_nothing_in_the_way_of_init(sampler):
    import resource

    with start("init", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))) as started:
        assert started.wait() == 1
    assert sampler("init").code == 0


def test_extending_keeps_an_export_that_was_edited(sampler):
    folder = sampler("run", write(SMALL), *QUICK).json["folder"]
    with (path := Path(sampler("export", folder, "--json").json["file"])).open("a") as file:
        file.write("My notes")
    assert "lacks the new draws" in sampler("resume", folder, "--iterations", 1500, *QUICK).err
    assert path.read_text().endswith("My notes")


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("step", [(driver, "advanced"), (writing, "write_extras"), (running, "summarise")])
def test_the_earlier_result_outlasts_a_failed_extension(sampler, monkeypatch, step, error):
    def fail(*_):
        raise error

    first = sampler("run", write(SMALL), *QUICK).json
    with monkeypatch.context() as patch:
        patch.setattr(*step, fail)
        failed = sampler("resume", first["folder"], "--iterations", 3000, *QUICK)
    assert (failed.code in (1, 130), "earlier result is kept" in failed.err) == (True, True)
    kept = sampler_cli.load(first["folder"])
    assert (kept.summary, kept.samples["x"].shape) == (first, (8, 1000))
    assert sampler("export", first["folder"]).code == 0
    assert_same_run(first, sampler("run", Path(first["folder"], "config.yaml"), *QUICK).json)
    resumed = sampler("resume", first["folder"], *QUICK)
    assert "damaged" not in resumed.err
    assert_same_run(resumed.json, sampler("run", "config.yaml", "--set", "iterations=3000", *QUICK).json)
    assert not any(Path(first["folder"], name).exists() for name in ("draws.csv", "checkpoint/extension"))


@pytest.mark.parametrize("moves", range(6))
def test_an_extension_killed_as_it_moves_into_place_is_taken_up(sampler, monkeypatch, moves):
    folder = sampler("run", write(SMALL), *QUICK).json["folder"]
    replace, moved = Path.replace, []

    def until_killed(path, target):
        if "extension" in path.parts and "extension" not in target.parts:
            if len(moved) == moves:
                raise SystemExit(137)
            moved.append(path)
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_killed)
        assert sampler("resume", folder, "--iterations", 2000, *QUICK).code == 137
    assert "sampler resume" in sampler("export", folder).err
    whole = sampler("run", "config.yaml", "--set", "iterations=2000", *QUICK).json
    assert_same_run(sampler("resume", folder, *QUICK).json, whole)


def test_an_export_under_way_outlasts_a_resume(sampler, folder):
    left_by_a_kill = write("", files.draft_of(folder / "samples.npz"))
    with files.drafted(folder / "draws.csv"):
        sampler("resume", folder, *QUICK)
    assert ((folder / "draws.csv").exists(), left_by_a_kill.exists()) == (True, False)


def test_ctrl_c_waits_for_a_step_that_must_not_be_cut(monkeypatch):
    monkeypatch.setattr(process, "was_interrupted", False)
    steps = []
    with pytest.raises(KeyboardInterrupt), process.uninterrupted():
        process._interrupt(signal.SIGINT, None)
        steps.append("finished")
    assert steps == ["finished"]


def test_extending_removes_our_figures_and_no_others(sampler):
    figures = Path(sampler("run", write(DRAWN), "--json").json["folder"], "figures")
    theirs = {write("Mine", figures / name) for name in ("notes.txt", "histogram.pdf", "poster.png")}
    assert sampler("resume", figures.parent, "--iterations", 1500).code == 0
    assert set(figures.iterdir()) == theirs | {figures / "histogram.png"}
    assert sampler("resume", figures.parent, "--iterations", 2000, *QUICK).code == 0
    assert set(figures.iterdir()) == theirs


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_copied_latest_is_never_taken_for_the_newest(sampler, is_changed):
    sampler("run", write(SMALL), "--output-dir", "cached", *QUICK)
    shutil.copytree("cached", "outputs")
    if is_changed:
        write("Mine", "outputs/latest/notes.txt")
    newest = sampler("run", "config.yaml", "--seed", 2, *QUICK)
    assert sampler("export", "outputs/latest", "--json").json["folder"] == newest.json["folder"]
    assert ("not a link" in newest.err, Path("outputs/latest/notes.txt").exists()) == (is_changed,) * 2
    assert Path("outputs/latest").is_symlink() != is_changed
    if is_changed:
        shutil.rmtree(newest.json["folder"])
        assert "copy of an older run" in sampler("export", "outputs/latest").err


def test_a_sweep_follows_a_point_that_is_extended(sampler, monkeypatch):
    arguments = ("--param", "iterations", "--values", "20,1000", "--strict", "--json")
    sweep = sampler("sweep", write(DRAWN), *arguments).json
    with monkeypatch.context() as patch:
        patch.setattr("sampler_cli.runs.sweep.executors.write_report", interrupt)
        cut = sampler("resume", sweep["points"][0]["folder"], "--iterations", 2000)
    assert (cut.code, "could not be brought up to date" in cut.err) == (130, True)
    point = sampler("resume", sweep["points"][0]["folder"], "--json").json
    shown = sampler("show", sweep["folder"], "--json")
    row = shown.json["points"][0]
    assert (sweep["status"], shown.code, row["draws"]) == ("failed", 0, 16_000)
    assert row["estimates"]["x"]["mean"] == point["estimates"]["x"]["mean"]
    assert ",16000," in Path(sweep["folder"], "sweep.csv").read_text("utf-8-sig")
    assert "PASSED" in Path(sweep["folder"], "report.html").read_text("utf-8")


def test_a_sweep_with_an_unfinished_point_has_not_passed(sampler, monkeypatch):
    sweep = sampler("sweep", write(SMALL), "--param", "sigma_q", "--values", "2,3", *QUICK).json
    Path(point := sweep["points"][0]["folder"], "samples.npz").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(running, "summarise", interrupt)
        assert sampler("resume", point, "--iterations", 2000, *QUICK).code == 130
    assert sampler("show", sweep["folder"]).code == 1
    for _ in range(2):  # and once more with its draws lost, when it keeps its new size
        resumed = sampler("resume", sweep["folder"], *QUICK).json["points"]
        assert [(row["status"], row["draws"]) for row in resumed] == [("passed", 16_000), ("passed", 8000)]
        Path(point, "samples.npz").unlink()


@pytest.mark.parametrize("command", [("run",), ("sweep", "--param", "sigma_q", "--values", "2,3")])
def test_truncated_draws_are_made_again(sampler, command):
    folder = sampler(*command, write(SMALL), *QUICK).json["folder"]
    whole = (path := next(Path(folder).rglob("samples.npz"))).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    resumed = sampler("resume", folder, *QUICK)
    assert (resumed.code, "damaged" in resumed.err, "finished already" in resumed.err) == (0, True, False)
    assert path.read_bytes() == whole


@pytest.mark.parametrize("name", ["checkpoint/manifest.json", "summary.json", "figures.json"])
def test_a_damaged_record_is_no_bug(sampler, folder, name):
    whole = json.loads((folder / name).read_text())
    damaged = [
        {"format": 1},
        [],
        *(whole | {key: [[]]} for key in ("inputs", "sweep", "started", "params", "provenance")),
    ]
    for content in damaged:
        write(json.dumps(content), folder / name)
        for command in ("export", "show", "resume"):
            assert sampler(command, folder).code in (0, 2)
        assert sampler("runs").code == 0
    write('{"format": 1}', folder / name)
    assert "damaged" in sampler("report" if name == "figures.json" else "resume", folder).err


@pytest.mark.parametrize("option", [("--junit", "out.xml"), ("--junit=out.xml",)])
def test_a_usage_error_leaves_no_passing_report(sampler, option):
    sampler("run", write(SMALL), *option, *QUICK)
    assert sampler("run", "config.yaml", "--workers", 0, *option).code == 2
    assert "--workers" in ElementTree.parse("out.xml").find(".//error").get("message")


def test_a_class_name_has_no_dot_of_its_own(sampler):
    sampler(
        "sweep",
        write(SMALL, "v1.2.yaml"),
        "--param",
        "sigma_q",
        "--values",
        2.5,
        "--junit",
        "out.xml",
        *QUICK,
    )
    names = {case.get("classname") for case in ElementTree.parse("out.xml").iter("testcase")}
    assert names == {"v1_2.000_sigma_q=2_5"}


@pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full")
@pytest.mark.parametrize(
    ("redirection", "code"),
    [("| true", 0), (">&-", 0), (">&- 2>&-", 0), (">/dev/full", 1), ("--json >/dev/full", 1)],
)
def test_a_lost_output_costs_no_verdict(redirection, code):
    arguments = f"run {write(SMALL)} --no-plots --junit out.xml {redirection}"
    command = f'set -o pipefail; "$0" -m sampler_cli {arguments}'
    ended = subprocess.run(["bash", "-c", command, sys.executable], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (code, code), ended.stderr
    assert ElementTree.parse("out.xml").getroot().get("errors") == "0"
    assert sampler_cli.load("outputs/latest").passed


# Sends Ctrl-C as the module is imported, and spoils it in one of the ways that real imports do.
INTERRUPTING = """
import signal, sys

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {action}

def converted():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        pass
    raise ImportError("initialization failed")

sys.meta_path.insert(0, Finder())
"""


@posix_only
@pytest.mark.parametrize(
    ("module", "action"),
    [
        ("typer", "signal.raise_signal(2)"),
        ("numpy", "exec('signal.raise_signal(2)')"),
        ("typer", "Finalised()"),
        ("numpy", "converted()"),
    ],
)
def test_ctrl_c_during_start_up_is_an_interruption(module, action):
    Path("site").mkdir()
    write(INTERRUPTING.format(module=module, action=action), "site/sitecustomize.py")
    path = os.pathsep.join(filter(None, ["site", os.environ.get("PYTHONPATH")]))
    arguments = ("run", write(SMALL), "--junit", write("<testsuites/>", "out.xml"), *QUICK)
    with start(*arguments, env=os.environ | {"PYTHONPATH": path}) as started:
        out, err = started.communicate(timeout=60)
    assert (started.returncode, json.loads(out)["status"], err) == (130, "interrupted", "Interrupted.\n")
    assert ElementTree.parse("out.xml").find(".//error") is not None


@posix_only
def test_ctrl_c_leaves_a_starting_worker_to_its_parent(monkeypatch):
    interrupting = "import signal, sys\nif '--multiprocessing-fork' in sys.orig_argv: signal.raise_signal(2)"
    write(interrupting, "sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    monkeypatch.setattr("sampler_cli.runs.parallel.processes._can_fork", lambda: False)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` has it ignored
    with closing(Processes(1, print)) as workers:
        assert workers.result(workers.submit(max, 1, 2)) == 2
    signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize(("platform", "count"), [("linux", 512), ("win32", 61)])
def test_a_huge_number_of_workers_is_cut_down(monkeypatch, platform, count):
    monkeypatch.setattr(process, "allowed_cores", lambda: 64)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        workers = Processes(10**30, print)
    assert workers.count == count


def test_escape_characters_never_reach_the_terminal(sampler):
    name = "a\x1b[2Jb\x9b\rc"
    config = write(SMALL | {"name": name})
    outcomes = [
        sampler("run", config, "--no-plots", "--output-dir", name),
        sampler("sweep", config, "--param", "sigma_q", "--values", 2, "--no-plots"),
        sampler("runs", name),
        sampler("export", f"{name}/latest"),
        sampler("run", name + ".yaml"),
        sampler("validate", write(SMALL, name + ".yml")),
    ]
    for outcome in outcomes:
        assert "[2Jb" in outcome.out + outcome.err
        assert not {"\x1b", "\x9b", "\r"} & set(outcome.out + outcome.err)
