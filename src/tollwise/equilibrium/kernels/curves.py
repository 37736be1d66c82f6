"""Link times."""

from tollwise.equilibrium.kernels.jit import inlined, leaf
from tollwise.equilibrium.kernels.state import Curves, Traffic

_LONGEST = 1e120  # a cap on delay that keeps every product finite


@inlined
def time_and_slope(curves: Curves, link: int, flow: float) -> tuple[float, float]:
    """A link's time at some flow, and its derivative."""
    power, load = curves.power[link], max(flow, 0.0) * curves.scale[link]
    if power == 4.0:
        rate = load * load * load
    elif power == 1.0:
        rate = 1.0
    elif power == 2.0:
        rate = load
    elif power < 1.0:
        rate = max(load, 1e-200) ** (power - 1.0)
    else:
        rate = load ** (power - 1.0) if load > 0 else 0.0
    rate = min(curves.delay[link] * rate, _LONGEST)
    return curves.free[link] + rate * load, power * rate * curves.scale[link]


@leaf
def update_times(curves: Curves, traffic: Traffic) -> None:
    """Bring times and slopes in line with the total flows."""
    for link in range(len(traffic.total)):
        traffic.time[link], traffic.slope[link] = time_and_slope(curves, link, traffic.total[link])
