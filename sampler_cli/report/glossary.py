"""What each check's failure means, and what to try. The report and the manual both come from here."""

from typing import NamedTuple


class Entry(NamedTuple):
    meaning: str
    fix: str


CHECKS = {
    "r_hat": Entry(
        "R-hat compares the halves of every chain. They differ, or a chain never moved, so the run has not"
        " yet explored the target. The usual limit is 1.01.",
        "Run longer, change the step size, or use `method: auto`.",
    ),
    "ess": Entry(
        "An estimate rests on under 400 effective draws, or an event or a tail was seen under ten times. Its"
        " Monte Carlo error is then unreliable too. So is that of a Sobol index, if the output's variance"
        " rests on under 50 points.",
        "Run longer, or use a step or proposal that suits the target better.",
    ),
    "burn_in": Entry(
        "The chains still depend on where they started: their first draws move a mean by more than its Monte"
        " Carlo error.",
        "Raise `burn_in`.",
    ),
    "divergences": Entry(
        "More than √draws / 20 of HMC's trajectories diverged. That happens where the target is sharply"
        " curved, so the draws avoid that part of it.",
        "For a hierarchical model's funnel, set `reparameterize: auto`. Or raise `target_acceptance`.",
    ),
    "ode": Entry(
        "Solving the model's ODE more finely could move an estimate by over half its Monte Carlo error, or"
        " the ODE is so stiff that the solver comes near its limit of steps.",
        "Lower `ode_tolerance`. If it is stiff, replace a fast state by its equilibrium, or narrow the"
        " priors.",
    ),
    "precision": Entry(
        "At over 0.2% of the draws, one floating-point rounding can change the log density by 0.03 or more."
        " They then lie beside an edge that arithmetic made, and mass beyond it is lost.",
        "Write the named statement in logarithms, rescale the data, or put less prior mass at a bound.",
    ),
    "proper": Entry(
        "The density does not fall away along some variable, or the chains drift along a ridge, so there may"
        " be no distribution to sample.",
        "Give the named variable a proper prior.",
    ),
    "round_trips": Entry(
        "Few replicas travel from the hottest temperature to the target and back (under two round trips per"
        " chain), so modes may have the wrong weights.",
        "Run longer, or add temperatures.",
    ),
    "replicates": Entry(
        "SMC's replicates disagree so much on the normalising constant that their effective number is under"
        " half their actual number. In subset simulation, their effective number is under 8.",
        "Raise `particles`.",
    ),
    "levels": Entry(
        "Subset simulation's levels did not reach the event: it is impossible or rarer than 1e-14, its margin"
        " has a plateau or is not a number, or the budget ran out.",
        "Check the event, and compare values that vary continuously.",
    ),
    "moves": Entry(
        "SMC's moves did not mix the particles at some stage, so every replicate may miss the same part of"
        " the target.",
        "For a funnel, use `nuts`, whose `reparameterize` removes it.",
    ),
    "exact": Entry(
        "The draws fall in some region more or less often than the exact answer allows: the sampler is wrong,"
        " or has not mixed.",
        "Fix any other failed check first. Then compare the histogram with the target in that region.",
    ),
    "pareto_k": Entry(
        "A few importance weights dominate, or an estimate's tails are so heavy that its mean may not exist."
        " Pareto k is above 0.7, or above 0.5 for the output of `sensitivity`, which needs a variance.",
        "Use a proposal with heavier tails, or report quantiles instead.",
    ),
    "missed_mass": Entry(
        "A separate search found mass that the draws miss or give the wrong weight: another mode, a far"
        " tail, a rare cause of a large value, a region that the proposal cannot reach, or over 0.1% outside"
        " a grid.",
        "Use `method: auto`, or widen the proposal or the grid's `range`.",
    ),
    "resolution": Entry(
        "The grid is too coarse: its error is above 5% of an estimate's sd.",
        "Use more `points`, or a narrower `range`.",
    ),
    "uniformity": Entry(
        "The run is longer than the generator's period, or its draws, pairs or triples fail a chi-squared"
        " test.",
        "Choose other constants.",
    ),
    "map": Entry(
        "The `transform` gives a density other than the target's, leaves its support, or cannot be checked.",
        "Correct the map.",
    ),
    "irreducible": Entry(
        "The chain cannot get from every state to every other, so where it ends depends on where it starts.",
        "Connect the states, or for a network use `blocks: auto`.",
    ),
    "interval": Entry(
        "A bootstrap interval is undefined or rests on under three resamples, or the statistic does not suit"
        " the method.",
        "Use more resamples, or the interval or method that the message names.",
    ),
    "convergence": Entry(
        "Monte Carlo EM did not meet its stopping rule, so this may not be the maximum.",
        "Raise `iterations`, or simplify the model.",
    ),
    "envelope": Entry(
        "M times the proposal lies below the target somewhere, so that region gets too few draws.",
        "Use `M: auto`, or a proposal that is wider or has heavier tails.",
    ),
    "acceptance": Entry(
        "Rejection kept nothing or fewer than `samples`, or rebalancing kept under 30 rows and under 5% of"
        " them.",
        "Lower M, or use a closer proposal.",
    ),
    "inversion": Entry(
        "The numerical inverse CDF errs by more than 1e-8, and by more than 1% of the Monte Carlo error.",
        "Rescale the density, or bound it.",
    ),
    "conditionals": Entry(
        "A Gibbs conditional does not follow from the joint density, to within 0.2%, so the chains sample"
        " something else.",
        "Derive it again, or leave it out.",
    ),
    "symmetry": Entry(
        "The proposal is asymmetric, and `metropolis` does not correct for that.",
        "Use `metropolis_hastings`.",
    ),
    "quantities": Entry(
        "A quantity was NaN or infinite in some draws, or a comparison met a NaN.", "Guard it with `where`."
    ),
    "stop": Entry(
        "The run reached its cap before the precision asked for under `stop`.",
        "Go on with `sampler resume --iterations`, or ask for less.",
    ),
    "expect": Entry(
        "One of the config's own assertions does not hold.",
        "If the other checks pass, the model or the expected value is wrong.",
    ),
}
