"""The `loo` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, warn, without_tracebacks


def loo(
    given: Annotated[list[Path], Argument(metavar="FOLDER...", help="The folders of one run or more.")],
    refit: Annotated[
        bool, Option("--refit", help="Fit again without each row whose Pareto k is too high.")
    ] = False,
    output_dir: options.OutputDir = Path("outputs"),
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Rank models by leave-one-out cross-validation. Exits with 3 while any row's estimate is unreliable."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.analysis.cross_validation import cross_validate
        from sampler_cli.store.fits import Fit
        from sampler_cli.store.reading import StoredRun

        fits = [Fit(StoredRun.find(each), allow_code) for each in given]
        summary = cross_validate(fits, refit, output_dir, not no_plots, (lambda line: None) if quiet else say)
        warn(summary["warnings"])
        ending.show(summary)
