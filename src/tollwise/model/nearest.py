"""The nearest point of a polyhedron."""

import numpy as np

from tollwise.model.arrays import Floats

# A face this many times farther than the most violated one cannot bind, and would only spoil the
# scaling.
_FAR = 1e6


def least_distance(rates: Floats, room: Floats) -> Floats | None:
    """The shortest `z` with `rates @ z <= room`, by Lawson and Hanson's reduction to NNLS.

    If there is none, the result breaks a constraint. It is None if NNLS did not converge.
    """
    from scipy.optimize import nnls

    size = np.sqrt((rates * rates).sum(axis=1)) + 1e-300
    room = np.clip(room, -1e100 * size, 1e100 * size) / size  # now a distance to each face
    unit = -room.min(initial=0)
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
    """The nearest point, by the sum of its moves, that has multiples of each `step` above zero.

    It is an integer program, in the point's coordinates and then their moves. None if it has none.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    unit, eye, zeros = np.where(step > 0, step, 1.0), np.eye(len(point)), 0 * point
    matrix = np.block([[rows * unit, 0 * rows], [eye * unit, -eye], [-eye * unit, -eye]])
    low, high = (np.where(step > 0, np.round(ends / unit), ends) for ends in bounds)
    found = milp(
        np.append(zeros, zeros + 1),
        integrality=np.append(step > 0, zeros),
        bounds=Bounds(np.append(low, zeros), np.append(high, zeros + np.inf)),
        constraints=LinearConstraint(matrix, ub=np.concatenate([limits, point, -point])),
        options={"mip_rel_gap": 0.1},  # any point that is about as near will do
    )
    return None if found.x is None else np.asarray(found.x[: len(point)] * unit)
