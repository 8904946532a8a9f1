"""Shifts that a job holds."""

import pytest

import gpuinv
from tests.events import quick


def shifts(solution):
    own = (w for w in solution.windows if w.station == "XX.S02..BH" and w.set == "surface")
    return {w.component: w for w in own}


def test_a_shift_held_where_it_was_measured_changes_nothing_and_another_is_obeyed(event, tmp_path):
    def holding(**held):
        changes = {"windows.surface.shift_groups": ["ZR", "T"]}
        changes["windows.surface.held_shifts_s"] = {"XX.S02..BH": held}
        return quick(event[0].parent, changes, tmp_path)

    free = holding()
    measured_s = shifts(free)["T"].measured_shift_s
    assert abs(measured_s) > 0.2
    assert holding(T=measured_s).misfit == pytest.approx(free.misfit, rel=0.05)
    moved = shifts(holding(T=measured_s + 8))
    assert (moved["T"].total_shift_s, moved["T"].measured_shift_s) == (measured_s + 8, 0)
    assert moved["T"].correlation < 0 < moved["Z"].correlation
    with pytest.raises(gpuinv.InputError, match="held_shifts_s names Z: list it in shift_groups"):
        holding(Z=1.0)
