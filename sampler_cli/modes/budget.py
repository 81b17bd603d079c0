"""How many evaluations the search for modes may make. They are counted, so no clock decides a result."""

from dataclasses import dataclass

import numpy as np

_WORK = 1e8  # numbers computed, which take a tenth of a second or two
# A fifth of the evaluations of a run to 2,000 effective draws at 20 each, and of the least default `budget`.
_FEWEST = 8000
_MOST = 200_000
SHARE_OF_A_RUN = 0.2


def evaluations_for(work_per_point: int) -> int:
    """What a search may spend before the length of the run is known."""
    return int(np.clip(_WORK / work_per_point, _FEWEST, _MOST))


@dataclass
class Budget:
    """In evaluations of the density or its gradient. A step that has begun is finished, so it may overrun."""

    evaluations: int
    spent: int = 0
    has_run_out: bool = False  # some step was left out for want of evaluations

    @property
    def left(self) -> int:
        return self.evaluations - self.spent

    def allows(self, evaluations: int) -> bool:
        """Ask only for a step that is wanted, since a refusal marks the search as cut short."""
        self.has_run_out |= evaluations > self.left
        return evaluations <= self.left
