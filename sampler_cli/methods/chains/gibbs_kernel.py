"""A cycle of conditional updates on a density, with the check that each is the right conditional."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.errors import at, listed, shortened
from sampler_cli.formula.graph import in_order
from sampler_cli.methods.chains.composite import CompositeState, Cycle
from sampler_cli.methods.chains.hamiltonian import HamiltonianKernel
from sampler_cli.methods.chains.hmc_kernel import HmcKernel
from sampler_cli.methods.chains.nuts_kernel import NutsKernel
from sampler_cli.methods.chains.transition import (
    Counts,
    KernelReport,
    Totals,
    never_moved,
    scan_order,
)
from sampler_cli.methods.conditional.direct import DistributionUpdate
from sampler_cli.methods.conditional.planning import Planner, Update
from sampler_cli.result import Check
from sampler_cli.targets.density import DensityTarget

_TOLERANCE = 2e-3  # lets a constant typed to four digits pass
_DRAWS_CHECKED = 32  # a wrong conditional is wrong almost everywhere, so a few are enough


class _Fault(NamedTuple):
    size: float  # of the mismatch between a conditional and the joint density
    message: str


class GibbsKernel(Cycle):
    """Updates the named variables. Those in `first` come first, and `chosen_kinds` overrides the planner."""

    def __init__(
        self,
        target: DensityTarget,
        names: Sequence[str],
        scan: str,
        chosen_kinds: Mapping[str, str],
        conditionals: str = "",
        first: Sequence[str] = (),
        reparameterize: str | None = None,
    ) -> None:
        self.target = target
        self.scan = scan
        planner = Planner(target, names)
        self._terms = planner.terms
        with at("params", "conditionals"):
            self.updates = planner.given(conditionals)
        for kernel, default in ((HmcKernel, "off"), (NutsKernel, "auto")):
            if together := [name for name in names if chosen_kinds.get(name) == kernel.name]:
                own = kernel(target, together, reparameterize=(reparameterize or default) == "auto")
                self.updates.append(Update(listed(together), kernel.name, own, target.rows_of(together)))
        covered = [row for update in self.updates for row in update.rows]
        for variable in target.variables:
            positions = np.flatnonzero(~np.isin(target.rows_of([variable.name]), covered))
            if variable.name in names and len(positions):
                self.updates += planner.derived(variable, positions, chosen_kinds.get(variable.name))
        self.updates.sort(key=lambda update: update.name not in first)
        self._wrong_given = self._wrong_conditionals(planner.probes, given_only=True)
        super().__init__([update.kernel for update in self.updates])

    def add(self, update: Update) -> None:
        self.updates.append(update)
        super().__init__([update.kernel for update in self.updates])

    def order(self, rng: np.random.Generator) -> Sequence[int]:
        return scan_order(self.scan, len(self.parts), rng)

    def totals(self, state: CompositeState) -> Totals:
        """Count a sweep as one step of each chain."""
        proposals, accepted, evaluations = super().totals(state)
        return Totals(proposals / len(self.parts), accepted / len(self.parts), evaluations)

    def _wrong_conditionals(self, points: Array, given_only: bool = False) -> list[_Fault]:
        faults = []
        for update in self.updates:
            if not isinstance(update.kernel, DistributionUpdate) or (given_only and not update.statement):
                continue
            size, point = update.kernel.mismatch(points)
            if size > _TOLERANCE:
                how = (
                    "they disagree on which values are possible, or its parameters are invalid"
                    if size == np.inf
                    else f"their logarithms change by amounts that differ by {size:.1%}"
                )
                faults.append(
                    _Fault(size, _mismatch_message(update, f"at {self.target.describe(point)} {how}"))
                )
        return faults

    @property
    def warnings(self) -> list[str]:
        return [fault.message for fault in self._wrong_given]

    def _conditionals_check(self, state: CompositeState, points: Array) -> tuple[Check, ...]:
        """Test the conditionals again at the draws, which may lie where the first test did not look."""
        flat = points.reshape(len(points), -1)
        faults = self._wrong_given or self._wrong_conditionals(
            flat[:, shown_draws(flat.shape[1], _DRAWS_CHECKED)]
        )
        direct = [
            (update, own)
            for update, own in zip(self.updates, state.parts, strict=True)
            if isinstance(update.kernel, DistributionUpdate) and isinstance(own, Counts)
        ]
        for update, own in direct:
            if own.accepted < own.proposals and not faults:
                faults = [_Fault(np.inf, _mismatch_message(update, "some of its draws were impossible"))]
        if faults:
            sizes, messages = zip(*faults, strict=True)
            return (Check("conditionals", False, max(sizes), _TOLERANCE, " ".join(messages)),)
        if not direct:
            return ()
        return (
            Check("conditionals", True, 0, _TOLERANCE, "Each conditional agrees with the joint density."),
        )

    def _certain(self, points: Array) -> frozenset[int]:
        """Return enumerated elements that never moved, unless others like them may hold them in place."""
        still = never_moved(points, np.flatnonzero(self.target.discrete).tolist())
        stuck = {
            self.target.scope[name]
            for name, rows in self.target.rows.items()
            if any(rows.start <= row < rows.stop for row in still)
        }
        certain: set[int] = set()
        for update in self.updates:
            if update.kind not in ("enumeration", "given"):
                continue
            node = self.target.scope[update.name]
            if node in stuck and update.rows.size == node.size:
                terms = (set(in_order([term])) for term in self._terms)
                if all(term & stuck == {node} for term in terms if node in term):
                    certain.update(set(still).intersection(update.rows.tolist()))
        return frozenset(certain)

    def report(self, state: CompositeState, points: Array) -> KernelReport:
        kinds: dict[str, dict[str, None]] = {}
        for update in self.updates:
            kinds.setdefault(update.name, {})[update.kind] = None
        checks = self._conditionals_check(state, points)
        reports = [
            part.report(own, points)
            for part, own in self.with_states(state)
            if isinstance(part, HamiltonianKernel)
        ]
        changed = [name for report in reports for name in report.results["reparameterized"]]
        diverged = next((report for report in reports if report.figures), KernelReport(""))
        advice = (
            "Raise `iterations`. Variables that are strongly correlated, or modes that lie apart diagonally,"
            " slow updates along the axes: centre the predictors, or try metropolis_hastings."
        )
        return KernelReport(
            advice if all(check.passed for check in checks) else "Fix the conditionals first.",
            {"updates": {name: " and ".join(each) for name, each in kinds.items()}}
            | ({"reparameterized": changed} if changed else {}),
            checks + tuple(check for report in reports for check in report.checks),
            {"gibbs/rows": np.array([row for update in self.updates for row in update.rows], int)}
            | diverged.extras,
            notes=tuple(note for report in reports for note in report.notes),
            figures=diverged.figures,
            certain=self._certain(points),
        )


def _mismatch_message(update: Update, evidence: str) -> str:
    if update.statement is None:
        return (
            f"The conditional derived for {update.name} fails: {evidence}. Use `updates: {{{update.name}:"
            " slice}`."
        )
    return (
        f"The conditional for {update.name}, `{shortened(update.statement.text, 80)}`, does not follow from"
        f" the joint density: {evidence}. Derive it again, or leave it out to have one derived."
    )
