"""Every operation of the graph, as one record each. Calling a record makes a node, as in `ops.exp(x)`."""

# ruff: noqa: F403  (a new record is then exported with no second line to write)
from sampler_cli.formula.ops.arithmetic import *
from sampler_cli.formula.ops.base import *
from sampler_cli.formula.ops.densities import *
from sampler_cli.formula.ops.gathering import *
from sampler_cli.formula.ops.indexing import *
from sampler_cli.formula.ops.linear_algebra import *
from sampler_cli.formula.ops.logic import *
from sampler_cli.formula.ops.loops import *
from sampler_cli.formula.ops.noise import *
from sampler_cli.formula.ops.powers import *
from sampler_cli.formula.ops.reductions import *
from sampler_cli.formula.ops.special import *
from sampler_cli.formula.ops.tables import *
from sampler_cli.formula.ops.trigonometry import *
from sampler_cli.formula.ops.user_code import *
