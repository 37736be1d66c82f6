"""The public function `risk`: the distribution of revenue at fixed prices, with uncertain inputs.

A *draw* multiplies each uncertain input, such as demand, by a random factor. The *forecast* is the
scenario as it is written. This module checks the arguments, has the equilibrium of every draw
solved, and gathers the totals and the warnings into a `Risk`.
"""

import numbers
import time
from collections.abc import Callable, Mapping

import numpy as np

from tollwise.assignment.sharing import TOLERABLE_MISFIT
from tollwise.assignment.solvers import new_layout
from tollwise.core.arrays import Floats
from tollwise.core.errors import (
    ConvergenceError,
    InputError,
    Notice,
    positive_number,
    whole_number,
)
from tollwise.core.formatting import counted
from tollwise.core.tables import Table
from tollwise.core.threads import copies_that_fit, count_threads
from tollwise.equilibrium.lower_level import DEFAULT_GAP
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.uniqueness import can_tie
from tollwise.model.parameters import find_parameter, parameter_kinds
from tollwise.model.problem import PriceValues, Problem
from tollwise.optimize.evaluator import USABLE_GAP
from tollwise.results.flows import Flows
from tollwise.studies.risk.draws import FIGURES, Draws, solve_draws
from tollwise.studies.risk.drivers import main_effects, too_few
from tollwise.studies.risk.result import Risk
from tollwise.studies.risk.sampling import draw_scores

# A model is large if its links times its blocks (of 16 origins each) reach this. A
# smaller one spends its time in Python, where threads would only queue for the global lock.
_LARGE = 30_000
# The usual relative gap for a large model. On 10,000 links it left the mean revenue within 1e-5 and
# the worst draw within 0.2%, far inside the error of sampling. At 1e-7, which is a seventh quicker,
# the worst draw was 1.2% off.
_GAP_IF_LARGE = 1e-8
_MOST_DRAWS = 2**20  # a million draws take minutes even on the smallest network
_MOST_SIGMA = 1.0  # one draw in ten is then off by a factor of five. More is likely a percentage
_AMBIGUITIES = ("flow_not_unique", "sharing_inexact")  # warnings that the revenue is not unique


def risk(
    problem: Problem,
    prices: PriceValues | None = None,
    vary: Mapping[str, float] | None = None,
    *,
    draws: int = 256,
    seed: int = 0,
    gap: float | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Risk:
    """Find the distribution of revenue at fixed prices, when some inputs are uncertain.

    Each draw multiplies each input by its own lognormal factor, whose median is 1, in all periods
    alike. It is then solved as if the scenario had those inputs.

    Args:
        problem: From `load` or `build`.
        prices: In the scenario's money: a sequence, or a mapping from names, such as a solution's
            `prices`. Unnamed ones sit at their min.
        vary: Each input's sigma: the standard deviation of its factor's logarithm, at most 1. The
            inputs are "demand", "value_of_time", "capacity" and "elasticity"; or those of one
            class, as in "demand.trucks".
        draws: How many. They are scrambled Sobol points, which are most even at a power of two.
        seed: For the scrambling. The same seed gives the same draws.
        gap: The relative gap of each equilibrium: by default 1e-10, or 1e-8 on a large network.
        threads: How many draws to solve at once. None is one for each core, as far as memory
            allows.
        scheduler: The address of a Dask scheduler, to run on its workers.
        progress: Called often, with the part of the draws that are done.

    Raises:
        InputError: If an argument or the cluster cannot be used.
        ConvergenceError: If a draw's equilibrium stalls too far from its gap to be used.
    """
    if not problem.prices:
        raise InputError("the scenario has no prices, and so no revenue. Add a [[price]].")
    vector, sigma_of = problem.price_vector(prices), _checked_sigmas(vary)
    parameters = [find_parameter(name, problem) for name in sigma_of]
    draws, seed = whole_number("draws", draws, 2, _MOST_DRAWS), whole_number("seed", seed, 0, 2**64)
    options, threads = {"draws": draws, "seed": seed, "gap": gap}, count_threads(threads)
    layout = new_layout(problem.periods[0])
    is_large = layout.size >= _LARGE
    usual_gap = _GAP_IF_LARGE if is_large else DEFAULT_GAP
    gap = usual_gap if gap is None else positive_number("gap", gap)
    notices = [*problem.warnings, *problem.price_warnings(vector), *_nothing_charged(vector)]

    names, sigmas = list(sigma_of), np.array(list(sigma_of.values()))
    scores = draw_scores(draws, len(names), seed)
    factors = np.exp(np.vstack([scores, 0 * sigmas]) * sigmas)  # the last row is the forecast
    sample = Draws(parameters, factors, vector, gap, is_large)
    if scheduler is None:
        PeriodModel(problem, layout)  # to compile before the clock starts
    started = time.perf_counter()
    copies = copies_that_fit(layout.flow_bytes, threads) if is_large else 1
    show = progress or (lambda _: None)
    totals = _totals(problem, solve_draws(problem, sample, copies, scheduler, show, notices.append))
    forecast = float(totals["revenue"][-1])
    notices += _stalls(totals["relative_gap"], sample)
    notices += _misfits(totals.pop("misfit")) + too_few(draws, len(names))
    if can_tie(problem):  # then the forecast must be the one that `assign` gives
        flows = Flows(lower_level(problem, threads, for_search=False), vector, gap)
        forecast = flows.revenue
        notices += [notice for notice in flows.warnings if notice.code in _AMBIGUITIES]

    table = {f"factor.{name}": factors[:, column] for column, name in enumerate(names)} | totals
    tables = {
        "draws": {name: column[:-1] for name, column in table.items()},
        "drivers": main_effects(names, sigmas, scores, totals["revenue"][:-1]),
    }
    return Risk(
        problem=problem,
        prices=problem.named(vector),
        vary=sigma_of,
        forecast=forecast,
        seconds=time.perf_counter() - started,
        warnings=tuple(dict.fromkeys(notices)),
        tables=tables,
        options=options,
    )


def _checked_sigmas(vary: Mapping[str, float] | None) -> dict[str, float]:
    """Return a caller's sigma for each input, by name, or raise `InputError`."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            "say what is uncertain, as in --vary demand=0.2, or vary={'demand': 0.2} in Python. "
            f"The inputs are {', '.join(parameter_kinds())}."
        )
    for name, sigma in vary.items():
        if not (isinstance(sigma, numbers.Real) and 0 <= float(sigma) <= _MOST_SIGMA):
            raise InputError(
                f"{name}: sigma must be from 0 to {_MOST_SIGMA:g}, not {sigma!r}. It is the "
                "standard deviation of a logarithm: 0.2 is about 20% either way."
            )
    return {str(name): float(sigma) for name, sigma in vary.items()}


def _totals(problem: Problem, figures: Floats) -> Table:
    """Return a row of totals for each draw, from figures that are [period, draw, figure]."""
    by_period = dict(zip(FIGURES, np.moveaxis(figures, 2, 0), strict=True))
    worst = {name: by_period.pop(name).max(axis=0) for name in ("relative_gap", "misfit")}
    met = by_period.pop("targets_met")
    weights = np.array([period.weight for period in problem.periods])
    table: Table = {name: weights @ values for name, values in by_period.items()} | worst
    if problem.has_targets:
        table["targets_met"] = met.all(axis=0)
    if problem.has_named_periods:
        for period, revenue in zip(problem.periods, by_period["revenue"], strict=True):
            table[f"revenue.{period.name}"] = revenue
    return table


def _nothing_charged(prices: Floats) -> list[Notice]:
    """Return a warning if all prices are zero, as they are when the caller forgets to give them."""
    message = (
        "every price is zero, so nothing is earned. Give them with --price, or --from a result."
    )
    return [] if prices.any() else [Notice("no_prices", message)]


def _misfits(misfit: Floats) -> list[Notice]:
    """Return a warning if, in some draws, tied classes do not share routes by their rule."""
    inexact = int((misfit > TOLERABLE_MISFIT).sum())
    message = (
        "classes that see the same costs count differently, so revenue depends on how they share "
        f"routes; and in {counted(inexact, 'draw')} the fit of those shares stopped with up to "
        f"{misfit.max():.2%} of the flow misplaced."
    )
    return [Notice("sharing_inexact", message)] if inexact else []


def _stalls(reached: Floats, draws: Draws) -> list[Notice]:
    """Return a warning if some draws `reached` a worse gap than was asked for.

    A draw that is too rough to use is an error. It cannot be left out, because the draws that stall
    are the extreme ones, which make the tails.
    """
    worst, gap = int(np.argmax(np.nan_to_num(reached, nan=np.inf))), draws.gap
    if not reached[worst] <= max(gap, USABLE_GAP):
        raise ConvergenceError(
            f"the equilibrium of {draws.describe(worst)} stalled at a relative gap of "
            f"{reached[worst]:.1e}. Use a smaller sigma, or accept that gap with --gap."
        )
    message = (
        f"{counted(int((reached > gap).sum()), 'draw')} stalled short of a relative gap of "
        f"{gap:.0e}, at {reached[worst]:.1e} at worst. That is close enough to use."
    )
    return [Notice("equilibrium_stalled", message)] if reached[worst] > gap else []
