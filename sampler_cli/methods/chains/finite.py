"""Chains on a few states, which are simulated from a table and also analysed exactly."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.errors import listed
from sampler_cli.mcmc.steps import step_records
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.kernels import symmetry_check
from sampler_cli.methods.chains.transition import CountingKernel, Counts, KernelReport
from sampler_cli.numerics.markov import ChainStructure
from sampler_cli.result import Check, Remedy
from sampler_cli.targets.finite import FiniteTarget

RESULTS = {
    "irreducible": "Whether every state can reach every other.",
    "period": "The chain's period; with several closed classes, the least common multiple of theirs.",
    "reversible": "Whether detailed balance holds.",
    "unique_stationary": "Whether there is just one stationary distribution.",
    "stationary": "That distribution, in the order of the states; null if there are several.",
    "stationary_by_class": (
        "If there are several: one for each closed class. Any mixture of them is stationary."
    ),
    "spectral_gap": "1 minus the second largest eigenvalue modulus. Mixing takes about 1 / gap steps.",
    "classes": "The communicating classes.",
    "recurrent": "The states that the chain keeps returning to.",
    "transient": "The states that it leaves for good.",
    "mean_return_times": "For each recurrent state, the mean steps between visits.",
    "absorption": "For each transient state: the mean steps to a closed class, and each one's probability.",
}
_STARTS_SHOWN = 6
_BELOW_ONE = 1 - 1e-12  # so that a state plus a uniform number never rounds up to the next state


class TableKernel(CountingKernel):
    """Row i of `probabilities` holds the probability of each move from state i, and last of a rejection."""

    def __init__(self, probabilities: Array, structure: ChainStructure, labels: Sequence[str]) -> None:
        self.structure = structure
        self.labels = labels
        count = len(probabilities)
        cumulative = np.cumsum(probabilities, axis=1)
        # Row i spans i to i + 1, so one search serves chains in any state.
        self._cumulative = (np.arange(count)[:, None] + cumulative / cumulative[:, -1:]).ravel()
        self._next = (
            np.column_stack([np.tile(np.arange(count), (count, 1)), np.arange(count)]).ravel().astype(float)
        )

    def run(self, state: Counts, position: Array, streams: Streams, steps: int) -> tuple[Counts, Array]:
        return self._run(state, position, streams, steps)[:2]

    def _run(
        self, state: Counts, position: Array, streams: Streams, steps: int
    ) -> tuple[Counts, Array, Array]:
        """Return also the uniform numbers, (steps, chains), each of which chose one outcome."""
        u = streams.moves.random((steps, position.shape[1])) * _BELOW_ONE
        outcomes = np.empty(u.shape, np.intp)
        current = position[0]
        for step in range(steps):
            outcomes[step] = outcome = self._cumulative.searchsorted(current + u[step], "right")
            current = self._next.take(outcome)
        rejected = np.count_nonzero(outcomes % (len(self.labels) + 1) == len(self.labels))
        return state.counted(u.size, u.size - int(rejected), u.size), self._next.take(outcomes.T)[None], u

    def _names(self, states: Array) -> list[str]:
        return [self.labels[state] for state in states]

    def _results(self) -> dict[str, Any]:
        chain = self.structure
        is_unique = len(chain.closed) == 1
        firsts = [self.labels[states[0]] for states in chain.closed]
        return {
            "irreducible": len(chain.classes) == 1,
            "period": chain.period,
            "reversible": chain.is_reversible,
            "unique_stationary": is_unique,
            "stationary": chain.stationary[0] if is_unique else None,
            "stationary_by_class": None if is_unique else dict(zip(firsts, chain.stationary, strict=True)),
            "spectral_gap": chain.spectral_gap,
            "classes": list(map(self._names, chain.classes)),
            "recurrent": self._names(chain.recurrent),
            "transient": self._names(chain.transient),
            "mean_return_times": dict(
                zip(
                    self._names(chain.recurrent),
                    1 / chain.stationary.sum(axis=0)[chain.recurrent],
                    strict=True,
                )
            ),
            "absorption": {
                name: {"steps": steps, "probabilities": dict(zip(firsts, probabilities, strict=True))}
                for name, steps, probabilities in zip(
                    self._names(chain.transient), *chain.absorption, strict=True
                )
            },
        }

    def _irreducibility(self) -> Check:
        closed = self.structure.closed
        if len(closed) == 1:
            message = "There is one closed class, so long-run averages do not depend on the start."
            return Check("irreducible", True, 1, 1, message)
        classes = listed("{" + listed(self._names(states), 4) + "}" for states in closed)
        message = (
            f"The chain has {len(closed)} closed classes, {classes}, and stays in the first that it enters."
            " Its averages depend on the start. The exact `results` still hold."
        )
        return Check("irreducible", False, len(closed), 1, message, Remedy.OTHER_TARGET)

    def report(self, state: Counts, points: Array) -> KernelReport:
        starts = shown_draws(len(self.labels), _STARTS_SHOWN)
        steps, distances = self.structure.distances(starts)
        extras = {
            "markov/matrix": self.structure.matrix,
            "markov/starts": starts,
            "markov/steps": steps,
            "markov/distances": distances,
        }
        check = self._irreducibility()
        notes = []
        if self.structure.period > 1:
            notes.append(
                "The chain is periodic: its averages converge, but the distribution at one step never does."
            )
        advice = "Raise `iterations`." if check.passed else "No length of run can fix this."
        return KernelReport(
            advice, self._results(), (check,), extras, tuple(notes), figures=("states", "stationarity")
        )


class FiniteMetropolis(TableKernel):
    records_steps = True

    def __init__(self, target: FiniteTarget, proposals: Array, hastings: bool) -> None:
        self.target = target
        self.proposals = proposals
        self._hastings = hastings
        forward = target.probabilities[:, None] * (proposals if hastings else np.ones_like(proposals))
        # From a state with no mass, every move is accepted.
        self._alpha = np.where(forward > 0, np.minimum(forward.T / forward, 1), 1)
        moves = proposals * self._alpha
        rejections = (proposals - moves).sum(axis=1)
        super().__init__(
            np.column_stack([moves, rejections]), ChainStructure(moves + np.diag(rejections)), target.labels
        )

    def run_recording(
        self, state: Counts, position: Array, streams: Streams, steps: int, recorded: int
    ) -> tuple[Counts, Array, Array]:
        """One uniform number makes a whole step here, and the proposal and u are read back from it.

        Its range has a part for each accepted proposal, and then one for each rejected proposal. Within a
        part it is uniform, as u is below alpha or above it.
        """
        state, points, uniforms = self._run(state, position, streams, steps)
        current = np.append(position[0, 0], points[0, 0, : recorded - 1])
        rows = current.astype(int)
        moves = self.proposals[rows] * self._alpha[rows]
        widths = np.hstack([moves, self.proposals[rows] - moves])
        ends = np.cumsum(widths, axis=1)
        chosen = uniforms[:recorded, 0] * ends[:, -1]
        parts = (ends <= chosen[:, None]).sum(axis=1)
        each = np.arange(recorded)
        within = 1 - (ends[each, parts] - chosen) / widths[each, parts]
        accepted = parts < len(self.labels)
        proposed = parts % len(self.labels)
        alpha = self._alpha[rows, proposed]
        u = np.where(accepted, alpha * within, alpha + (1 - alpha) * within)
        return state, points, step_records(current[None], proposed[None].astype(float), alpha, u, accepted)

    def report(self, state: Counts, points: Array) -> KernelReport:
        report = super().report(state, points)
        if self._hastings:
            return report
        gap = float(np.nanmax(np.abs(np.log(self.proposals / self.proposals.T)), initial=0))
        return report._replace(checks=(*report.checks, symmetry_check(gap)))

    def _results(self) -> dict[str, Any]:
        return {"transition_matrix": self.structure.matrix} | super()._results()

    def _irreducibility(self) -> Check:
        wanted = np.flatnonzero(self.target.probabilities)
        reached = next(states for states in self.structure.classes if wanted[0] in states)
        if not len(missed := np.setdiff1d(wanted, reached)):
            return Check("irreducible", True, 0, 0, "The chain can reach every state that has mass.")
        message = (
            f"The chain cannot reach every state: from {self.labels[wanted[0]]} it never gets to"
            f" {listed(self._names(missed))} and back. Give `proposal_matrix` moves between them, in both"
            " directions."
        )
        return Check("irreducible", False, len(missed), 0, message, Remedy.OTHER_TARGET)
