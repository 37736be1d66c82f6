"""From a problem and its uncertain inputs to the spread of its revenue."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.interface import DEFAULT_GAP
from tollwise.equilibrium.machine import count_threads
from tollwise.equilibrium.periods import lower_level
from tollwise.equilibrium.sharing import TOLERABLE_MISFIT, classes_tie
from tollwise.equilibrium.solvers import new_layout
from tollwise.equilibrium.uniqueness import can_tie
from tollwise.model.arrays import Floats
from tollwise.model.errors import (
    ConvergenceError,
    InputError,
    Notice,
    positive_number,
    whole_number,
)
from tollwise.model.problem import PriceValues, Problem
from tollwise.model.tables import Table
from tollwise.model.wording import counted
from tollwise.search.evaluator import USABLE_GAP
from tollwise.uncertainty.draws import FIGURES, LARGE, Chain, Draws
from tollwise.uncertainty.drivers import main_effects, too_few
from tollwise.uncertainty.inputs import Input, describe_draw, read_inputs
from tollwise.uncertainty.result import Risk
from tollwise.uncertainty.sampling import draw_scores

# On 10,000 links this left the mean revenue within 1e-5 and the worst draw within 0.2%, far inside
# the error of sampling. At 1e-7, which is a seventh quicker, the worst draw was 1.2% off.
_GAP_IF_LARGE = 1e-8
_MOST_DRAWS = 2**20
_AMBIGUITIES = ("flow_not_unique", "sharing_inexact")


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
    """Find the spread of revenue at fixed prices, when some inputs are uncertain.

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
    vector, inputs = problem.price_vector(prices), read_inputs(problem, vary)
    draws, seed = whole_number("draws", draws, 2, _MOST_DRAWS), whole_number("seed", seed, 0, 2**64)
    options, threads = {"draws": draws, "seed": seed, "gap": gap}, count_threads(threads)
    layout = new_layout(problem.periods[0])
    usual_gap = _GAP_IF_LARGE if layout.size >= LARGE else DEFAULT_GAP
    gap = usual_gap if gap is None else positive_number("gap", gap)
    notices = [*problem.warnings, *problem.price_warnings(vector), *_nothing_charged(vector)]

    sigmas, scores = np.array([own.sigma for own in inputs]), draw_scores(draws, len(inputs), seed)
    factors = np.exp(np.vstack([scores, 0 * sigmas]) * sigmas)  # the last row is the forecast
    if scheduler is None:
        PeriodModel(problem, layout)  # to compile before the clock starts
    started = time.perf_counter()
    whole = Chain(0, np.arange(len(factors)), inputs, factors, vector, gap)
    solver = Draws(layout, problem, notices.append, progress or (lambda _: None))
    totals = _totals(problem, solver.solve(whole, threads, scheduler))
    names, forecast = [own.name for own in inputs], float(totals["revenue"][-1])
    notices += _stalls(totals["relative_gap"], gap, inputs, factors)
    notices += _misfits(totals.pop("misfit")) + too_few(draws, len(inputs))
    if _is_ambiguous(problem):  # so the forecast is `assign`'s own, and has its warnings
        flows = Flows(lower_level(problem, threads, for_search=False), vector, gap)
        forecast = flows.revenue
        notices += [own for own in flows.warnings if own.code in _AMBIGUITIES]

    table = {f"factor.{name}": own for name, own in zip(names, factors.T, strict=True)} | totals
    tables = {
        "draws": {name: column[:-1] for name, column in table.items()},
        "drivers": main_effects(names, sigmas, scores, totals["revenue"][:-1]),
    }
    return Risk(
        problem=problem,
        prices=problem.named(vector),
        vary={own.name: own.sigma for own in inputs},
        forecast=forecast,
        seconds=time.perf_counter() - started,
        warnings=tuple(dict.fromkeys(notices)),
        tables=tables,
        options=options,
    )


def _totals(problem: Problem, found: Floats) -> Table:
    """By draw, from figures by period and draw. Each period's own revenue is kept too."""
    by_period = dict(zip(FIGURES, np.moveaxis(found, 2, 0), strict=True))
    worst = {name: by_period.pop(name).max(axis=0) for name in ("relative_gap", "misfit")}
    met = by_period.pop("targets_met")
    weights = np.array([period.weight for period in problem.periods])
    table: Table = {name: weights @ own for name, own in by_period.items()} | worst
    if problem.has_targets:
        table["targets_met"] = met.all(axis=0)
    if problem.has_named_periods:
        for period, revenue in zip(problem.periods, by_period["revenue"], strict=True):
            table[f"revenue.{period.name}"] = revenue
    return table


def _nothing_charged(prices: Floats) -> list[Notice]:
    message = (
        "every price is zero, so nothing is earned. Give them with --price, or --from a result."
    )
    return [] if prices.any() else [Notice("no_prices", message)]


def _is_ambiguous(problem: Problem) -> bool:
    """Whether some equilibria may earn more than others, with no rule to choose among them."""
    by_route = (period for period in problem.periods if period.by_route)
    return can_tie(problem) or any(classes_tie(period, problem.goal) for period in by_route)


def _misfits(misfit: Floats) -> list[Notice]:
    inexact = int((misfit > TOLERABLE_MISFIT).sum())
    message = (
        "classes that see the same costs count differently, so revenue depends on how they share "
        f"routes; and in {counted(inexact, 'draw')} the fit of those shares stopped with up to "
        f"{misfit.max():.2%} of the flow misplaced."
    )
    return [Notice("sharing_inexact", message)] * bool(inexact)


def _stalls(reached: Floats, gap: float, inputs: list[Input], factors: Floats) -> list[Notice]:
    """No draw may be left out: those that stall are the extreme ones, and make the tails."""
    worst = int(np.argmax(np.nan_to_num(reached, nan=np.inf)))
    if not reached[worst] <= max(gap, USABLE_GAP):
        draw = describe_draw(inputs, factors[worst])
        raise ConvergenceError(
            f"the equilibrium of {draw} stalled at a relative gap of "
            f"{reached[worst]:.1e}. Use a smaller sigma, or accept that gap with --gap."
        )
    message = (
        f"{counted(int((reached > gap).sum()), 'draw')} stalled short of a relative gap of "
        f"{gap:.0e}, at {reached[worst]:.1e} at worst. That is close enough to use."
    )
    return [Notice("equilibrium_stalled", message)] * bool(reached[worst] > gap)
