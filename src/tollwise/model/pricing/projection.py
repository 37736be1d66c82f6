"""Find the nearest point that meets some linear constraints, with or without integer steps.

`PriceSet` uses these two solvers to bring prices back into the feasible set. SciPy's optimisers are
imported on first use, since most problems have no constraints and never need them.
"""

import numpy as np

from tollwise.core.arrays import Floats

# A constraint is left out if its boundary is this many times farther away than that of the most
# violated constraint. It is too far to bind, and would only spoil the scaling.
_FAR = 1e6


def least_distance(rates: Floats, room: Floats) -> Floats | None:
    """Return the shortest vector `z` with `rates @ z <= room`.

    The method is Lawson and Hanson's reduction to non-negative least squares (NNLS). If no such
    vector exists, the result breaks a constraint, so the caller must check it. The result is None
    if NNLS did not converge.
    """
    from scipy.optimize import nnls

    # The extreme constants only guard against overflow and division by zero.
    size = np.sqrt((rates * rates).sum(axis=1)) + 1e-300
    room = np.clip(room, -1e100 * size, 1e100 * size) / size  # the distance to each boundary
    unit = -room.min(initial=0)  # the worst violation, to which the problem is scaled
    if unit == 0:
        return np.zeros(rates.shape[1])
    near = room < _FAR * unit
    system = -np.vstack([(rates[near] / size[near, None]).T, room[near] / unit])
    goal = np.zeros(len(system))
    goal[-1] = 1
    try:
        residual = system @ nnls(system, goal, maxiter=50 * len(room))[0] - goal
    except RuntimeError:
        return None
    return np.asarray(-unit * residual[:-1] / min(residual[-1], -1e-14))


def nearest_on_steps(
    point: Floats, step: Floats, bounds: tuple[Floats, Floats], rows: Floats, limits: Floats
) -> Floats | None:
    """Return a feasible point near `point` whose coordinates are multiples of their steps.

    A coordinate whose `step` is 0 may take any value. A point is feasible if it lies within
    `bounds` and has `rows @ point <= limits`. The result is None if there is no such point.

    This is a mixed-integer program. Its first variables are the new coordinates, counted in steps
    where they have any. The rest are the absolute changes of the coordinates, whose sum is
    minimised.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    unit = np.where(step > 0, step, 1.0)
    eye, zeros = np.eye(len(point)), 0 * point
    matrix = np.block([[rows * unit, 0 * rows], [eye * unit, -eye], [-eye * unit, -eye]])
    low, high = (np.where(step > 0, np.round(ends / unit), ends) for ends in bounds)
    result = milp(
        np.append(zeros, zeros + 1),
        integrality=np.append(step > 0, zeros),
        bounds=Bounds(np.append(low, zeros), np.append(high, zeros + np.inf)),
        constraints=LinearConstraint(matrix, ub=np.concatenate([limits, point, -point])),
        options={"mip_rel_gap": 0.1},  # any point that is about as near will do
    )
    return None if result.x is None else np.asarray(result.x[: len(point)] * unit)
