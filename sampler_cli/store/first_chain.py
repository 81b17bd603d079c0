"""The beginning of a run's first chain, read without the rest of its draws."""

from sampler_cli.store.archives import read_first_draws
from sampler_cli.store.reading import StoredRun


class FirstChain(StoredRun):
    """A run of Markov chains, cut down to the burn-in and the first `draws` draws of its first chain."""

    def __init__(self, run: StoredRun, draws: int) -> None:
        names = [*run.summary["variables"], *run.summary["derived"]]
        self.samples = read_first_draws(run.folder / "samples.npz", names, draws)
        self.extras = run.extras | {
            "burn_in/chains": run.extras["burn_in/chains"][:1],
            "burn_in/points": run.extras["burn_in/points"][:, :1],
        }
        super().__init__(run.folder, run.summary | {"draws": next(iter(self.samples.values())).shape[1]})
