"""Other keyboards, locales, shells and editors."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from harness import config_of, posix_only, prepared, refusal, write
from matplotlib import font_manager

from sampler_cli.cli.schema import config_schema
from sampler_cli.config import examples
from sampler_cli.report.figures import style

PLAIN = """target:
  variables: [x, y]
  log_density: -(x^2 + y^2) * 2
method: metropolis_hastings
params:
  sigma_q: 1.5
  burn_in: 10
  start: [-1, 2]
  seed: 8
"""


@pytest.mark.parametrize(
    "typed",
    [
        PLAIN.replace(": ", "：").replace("  ", "\u3000").replace(", ", "，"),
        PLAIN.replace(" ", "\xa0"),
        PLAIN.replace("-(x^2 + y^2) * 2", "“−（x² ＋ y²）× 2”").replace("[-1", "[−1"),
        PLAIN.replace("sigma_q", "Σ_Q").replace("burn_in: 10", "Burn-In: 010").replace("seed: 8", "SEED: 08"),
    ],
)
def test_a_config_as_typed_or_pasted(typed):
    own, plain = prepared(typed), prepared(PLAIN)
    assert own.method.params.model_dump(exclude={"start"}) == plain.method.params.model_dump(
        exclude={"start"}
    )
    assert own.method.given_start.tolist() == plain.method.given_start.tolist()
    assert own.target.names == plain.target.names
    assert (
        own.target.program(plain.method.given_start).tolist()
        == plain.target.program(plain.method.given_start).tolist()
    )


def test_a_windows_path_in_double_quotes_gets_its_mend():
    assert "single quotes" in refusal('target: {table: "C:\\Users\\a.csv"}\nmethod: jackknife')


@posix_only
def test_chinese_names_work_without_utf_8_links_or_warnings():
    write("成绩,价$格$\n" + "".join(f"{n % 7},{n}\n" for n in range(40)), "表.csv")
    statistic = {"均值": "mean(成绩)", "a$x^$": "mean(`价$格$`)"}
    config = write(config_of({"table": "表.csv"}, "jackknife", {"name": "实验"}, statistic=statistic))
    bare = "import os; del os.fork; os.symlink = lambda *_, **__: os.mkdir('.')\n"
    bare += "from sampler_cli.cli.app import main; main()"
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    for arguments in (["run", config], ["report", "outputs/latest"], ["export", "outputs/latest"]):
        done = subprocess.run(
            [sys.executable, "-c", bare, *arguments], capture_output=True, env=os.environ | ascii_only
        )
        assert (done.returncode, done.stderr) == (0, b"")
    assert not Path("outputs/latest").exists()
    assert "实验" in next(Path().glob("outputs/*/report.html")).read_text("utf-8")


def test_chinese_is_drawn_where_a_font_has_it():
    def drawn(text):
        with style.applied():
            figure, axes = style.single(1, 1)
            axes.set_title(text)
            return style.rendered(figure, "png", 60)

    if not {font.name for font in font_manager.fontManager.ttflist} & set(style.CJK_FONTS):
        pytest.skip("no Chinese font is installed")
    assert drawn("成绩") != drawn("体重")  # without the font both are the same two boxes


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("res", ["resume"]),
        ("run bumps_r", ["bumps_rejection", "bumps_round.yaml"]),
        ("explain sl", ["slice"]),
    ],
)
def test_the_shell_completes(typed, offered):
    write("", "bumps_round.yaml")
    asked = {
        "_SAMPLER_COMPLETE": "complete_bash",
        "COMP_WORDS": f"sampler {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    done = subprocess.run(
        [sys.executable, "-m", "sampler_cli"], capture_output=True, text=True, env=os.environ | asked
    )
    assert sorted(done.stdout.split()) == offered


@pytest.fixture(scope="module")
def editor():
    return jsonschema.Draft7Validator(config_schema())


def test_the_schema_takes_every_config_that_we_show(sampler, editor):
    jsonschema.Draft7Validator.check_schema(sampler("schema").json)
    manual = "".join(page.read_text("utf-8") for page in Path(__file__).parents[1].glob("docs/*.md"))
    texts = [path.read_text("utf-8") for path in examples.bundled().values()]
    for text in [
        *texts,
        *re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL),
        PLAIN.replace("sigma_q", "σ_q"),
    ]:
        editor.validate(json.loads(json.dumps(yaml.safe_load(text))))


@pytest.mark.parametrize(
    "change",
    [
        {"method": "metropolis_hasting"},
        {"params": {"sigmaq": 1}},
        {"params": {"chains": 0}},
        {"figure": {}},
        {"target": {"densty": "x"}},
    ],
)
def test_the_schema_catches_slips(editor, change):
    assert not editor.is_valid(yaml.safe_load(PLAIN) | change)
