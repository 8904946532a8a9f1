import numpy as np

from gpuinv.windows.quality import loud_traces
from gpuinv.windows.types import Window


def network(gain, spreading=1, weight=1):
    """Five stations; the first has `spreading` in data and Green's functions, and `gain` on R."""
    windows = []
    for k, component in ((k, c) for k in range(5) for c in "ZRT"):
        greens = np.ones((6, 9)) * (spreading if k == 0 else 1)
        odd = (k, component) == (0, "R")
        cut = greens[0] * (gain if odd else 1), greens, 1, 0, 1, weight if odd else 1
        windows.append(Window(f"S{k}.", "all", component, "ZRT", *cut))
    return windows


def test_a_loud_horizontal_takes_its_partner_but_a_near_station_stays():
    assert set(loud_traces(network(30), 10, by_hand=False)) == {"S0.R", "S0.T"}
    assert not loud_traces(network(1, spreading=100), 10, by_hand=False)


def test_a_trace_weighted_by_hand_goes_only_if_it_would_swamp_the_fit():
    assert not loud_traces(network(30, weight=1e-3), 10, by_hand=True)
    assert "S0.R" in loud_traces(network(30), 10, by_hand=True)
