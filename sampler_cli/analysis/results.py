"""Writes the folder of a prediction or a cross-validation. It is no run, so `latest` stays where it is."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from sampler_cli.arrays import Array
from sampler_cli.result import Check
from sampler_cli.store import folders, writing
from sampler_cli.store.archives import write_arrays
from sampler_cli.store.fits import Fit
from sampler_cli.store.summary import Summary, provenance, strict, verdict


def write_result(
    output_dir: Path,
    name: str,
    numbers: Summary,
    checks: Sequence[Check],
    fit: Fit,
    tables: Mapping[str, str],
    samples: Mapping[str, Array] | None = None,
    figures: Mapping[str, Array] | None = None,
) -> Summary:
    """`figures` holds what they need besides the summary, or is None for none. `fit` lends its options."""
    folder = folders.create(output_dir, name)
    failed = [check for check in checks if not check.passed]
    summary = verdict(
        "failed" if failed else "passed", " ".join(check.message for check in failed) or None, folder
    )
    summary |= numbers | {
        "checks": strict([check.as_json() for check in checks]),
        "provenance": provenance({}),
    }
    writing.write_tables(folder, tables)
    if samples:
        write_arrays(folder / "samples.npz", samples, compress=True)
    if figures is not None:
        from sampler_cli.report.analyses import write_figures

        summary["figures"] = write_figures(folder, summary, figures, fit.run.figure_settings)
    return writing.write_summary(folder, summary)
