"""The shortest vector within a polyhedron."""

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
