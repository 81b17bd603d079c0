"""Which methods a run tries: the one that its config names, or those that `auto` proposes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from sampler_cli.calls import BudgetSpent
from sampler_cli.config.sections import validated
from sampler_cli.errors import InvalidInput
from sampler_cli.methods import registry
from sampler_cli.methods.base import AnyMethod, Method, OpenEndedParams, Params
from sampler_cli.result import History, Remedy
from sampler_cli.targets.base import Target

if TYPE_CHECKING:
    from sampler_cli.methods.auto import Candidate

_TARGET_AT_FAULT = {Remedy.OTHER_TARGET, Remedy.PROPER_TARGET}


class EssGoal(NamedTuple):
    """The effective sample size that an open-ended run is to reach, and the evaluations that it may spend."""

    ess: float
    budget: float
    reserve: float = 0  # kept for later attempts, and so free to one that passes its checks


class Attempt(NamedTuple):
    name: str
    method: AnyMethod
    reason: str = ""  # why `auto` chose it
    follows: int | None = None  # the earlier attempt, counted from 0, whose chains and tuning it starts from


class Policy(ABC):
    chooses = False  # whether the method is settled only as the run goes

    def __init__(self, first: AnyMethod, params: Params) -> None:
        self.first = first
        self.params = params

    @property
    def goal(self) -> EssGoal | None:
        if isinstance(self.params, OpenEndedParams) and self.params.is_open_ended:
            return EssGoal(self.params.ess, self.params.budget_for(self.first.target))
        return None

    @property
    @abstractmethod
    def size(self) -> int:
        """The iterations that were asked for."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def resolved_params(self) -> dict[str, Any]: ...

    def least_run(self, is_capped: bool) -> AnyMethod:
        """The run to hold against the limits. A cap may never be reached, so it is lowered, not refused."""
        return self.first.resized(1 if is_capped else self.size)

    @abstractmethod
    def attempts(self, history: History) -> Iterator[Attempt]:
        """What to run, until one passes. The run loop adds to `history` before it asks for the next."""


class NamedMethod(Policy):
    def __init__(self, name: str, method: AnyMethod) -> None:
        super().__init__(method, method.params)
        self._name = name

    @property
    def size(self) -> int:
        return int(self.first.size)

    @property
    def warnings(self) -> list[str]:
        return self.first.warnings

    def resolved_params(self) -> dict[str, Any]:
        return self.first.resolved_params()

    def attempts(self, history: History) -> Iterator[Attempt]:
        yield Attempt(self._name, self.first)


class AutoChoice(Policy):
    chooses = True

    def __init__(self, target: Target, params: Params) -> None:
        self._target = target
        self.params = params
        self._first_built: tuple[Candidate, AnyMethod] | None = None
        super().__init__(next(self.attempts([])).method, params)

    @property
    def size(self) -> int:
        return self.params.iterations

    @property
    def warnings(self) -> list[str]:
        return []

    def resolved_params(self) -> dict[str, Any]:
        return self.params.resolved(self._target)

    def least_run(self, is_capped: bool) -> AnyMethod:
        return self.first if self.goal else super().least_run(is_capped)

    def attempts(self, history: History) -> Iterator[Attempt]:
        from sampler_cli.methods.auto import candidates  # here, since it imports every kind of target

        for candidate in candidates(self._target, history):
            try:
                method = self._built(candidate)
            except BudgetSpent:
                if history:
                    return
                raise
            except InvalidInput:
                if candidate.may_refuse:
                    continue
                raise
            yield Attempt(candidate.name, method, candidate.reason, candidate.follows)
            if history[-1] & _TARGET_AT_FAULT:
                return

    def _built(self, candidate: "Candidate") -> AnyMethod:
        if self._first_built and self._first_built[0] == candidate:  # its graphs take a while to build
            return self._first_built[1]
        kind = registry.method_type(candidate.name)
        assert issubclass(kind, Method)
        given = self.params.model_dump(
            include=self.params.model_fields_set & set(kind.params_type.model_fields)
        )
        params = validated(kind.params_type, {**candidate.params, **given}, self._target.constants)
        method = kind(self._target, params)
        self._first_built = self._first_built or (candidate, method)
        return method


def policy_for(name: str, target: Target, params: Params) -> Policy:
    kind = registry.method_type(name)
    return NamedMethod(name, kind(target, params)) if issubclass(kind, Method) else AutoChoice(target, params)
