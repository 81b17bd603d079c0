"""A summary's checks as JUnit XML, which CI services show as tests."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import Summary, is_finished, verdict
from sampler_cli.store.summary_file import read_summary

_ILLEGAL = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_COUNTED = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(path: Path, summary: Summary) -> None:
    name = summary.get("name", "sampler")
    root = Element("testsuites")
    for point in summary.get("points", ()):
        own = point
        with suppress(InvalidInput):
            own = read_summary(Path(point["folder"])) if is_finished(point) else point
        root.append(_suite(name, own, Path(point["folder"]).name))
    if not summary.get("complete"):
        root.append(_suite(name, summary))
    elif summary.get("require") == "any":
        _require_any(root, name, summary)
    for element in (*root, root):
        for attribute, tag in _COUNTED.items():
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    indent(root)
    text = _ILLEGAL.sub("\ufffd", tostring(root, "unicode"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', "utf-8")
    except OSError as error:
        raise InvalidInput(
            f"--junit {path} cannot be written: {error.strerror}. Choose another file."
        ) from None


def _require_any(root: Element, name: str, summary: Summary) -> None:
    """Add the requirement as a test. Once it is met, a point's failed checks must not fail the job."""
    if is_met := summary["best"] is not None:
        for failure in root.iter("failure"):
            failure.tag = "skipped"
    check = {"name": "require any", "passed": is_met, "message": f"{'A' if is_met else 'No'} value passed."}
    root.append(_suite(name, verdict("passed" if is_met else "failed") | {"checks": [check]}))


def _suite(name: str, summary: Summary, *point: str) -> Element:
    suite = Element("testsuite", name=".".join([name, *point]))
    # Jenkins takes all before a class name's last dot for a package.
    classname = ".".join(part.replace(".", "_") for part in (name, *point))
    seen: Counter[str] = Counter()
    if "timing" in summary:
        suite.set("time", f"{summary['timing']['total']:.3f}")
    for check in summary.get("checks", ()):
        seen[check["name"]] += 1
        suffix = f" {seen[check['name']]}" if seen[check["name"]] > 1 else ""
        case = SubElement(suite, "testcase", classname=classname, name=check["name"] + suffix)
        if check["passed"]:
            SubElement(case, "system-out").text = check["message"]
        else:
            SubElement(case, "failure", message=check["message"]).text = check["message"]
    if not is_finished(summary) or not seen:
        case = SubElement(suite, "testcase", classname=classname, name="run")
        if not is_finished(summary):
            error = SubElement(case, "error", type=summary["status"], message=summary["message"])
            error.text = summary["message"]
    return suite
