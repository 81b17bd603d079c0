"""The `predict` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import warn, without_tracebacks


def predict(
    folder: options.Folder,
    data: Annotated[str, Option("--data", metavar="FILE", help="The new rows, in any kind of data file.")],
    seed: Annotated[int | None, Option("--seed", metavar="N", min=0, help="Default: the run's.")] = None,
    output_dir: options.OutputDir = Path("outputs"),
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Predict a model's response for new rows, from the draws of a run."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.analysis import predicting
        from sampler_cli.store.fits import Fit
        from sampler_cli.store.reading import StoredRun

        fit = Fit(StoredRun.find(folder), allow_code)
        summary = predicting.predict(fit, data, output_dir, seed, not no_plots)
        warn(summary["warnings"])
        ending.show(summary)
