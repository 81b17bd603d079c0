"""A finite Markov chain, given by its transition matrix."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler_cli.methods.base import Run
from sampler_cli.methods.chains import finite
from sampler_cli.methods.chains.base import ChainMethod, ChainParams
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.result import Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.finite import TransitionsTarget


class MarkovChain(ChainMethod[ChainParams, TransitionsTarget]):
    summary = "Analyses a finite Markov chain exactly, and simulates it beside the analysis."
    needs = "a transition matrix"
    example = "weather_chain"
    params_type = ChainParams
    results = finite.RESULTS

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, TransitionsTarget)

    @classmethod
    def make_kernel(cls, target: TransitionsTarget, params: ChainParams, names: Sequence[str]) -> AnyKernel:
        never_rejected = np.pad(target.structure.matrix, ((0, 0), (0, 1)))
        return finite.TableKernel(never_rejected, target.structure, target.labels)

    def finish(self, run: Run) -> Result:
        return replace(super().finish(run), acceptance_rate=None)
