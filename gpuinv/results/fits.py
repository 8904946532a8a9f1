"""How well one tensor fits each window."""

from collections.abc import Sequence
from typing import Any

from gpuinv.arrays import Floats
from gpuinv.backends.tables import Tables
from gpuinv.source.tensors import to_coordinates
from gpuinv.windows.types import Window


def window_fits(windows: Sequence[Window], tables: Tables, tensor: Floats) -> list[dict[str, Any]]:
    """One entry for each window that counts; their `misfit` values sum to the total."""
    fits = []
    for group in tables.groups:
        lag = int((group.table @ to_coordinates(tensor)).argmax())
        shift = float(group.lags_s[lag])
        for k, part in zip(group.members, group.parts, strict=True):
            window = windows[k]
            synthetic = tensor @ window.greens
            data, own = float(window.data @ window.data), float(synthetic @ synthetic)
            cross = float(part[lag] @ to_coordinates(tensor) / tables.scale_nm / tables.shares[k])
            fits.append(
                {
                    "station": window.station,
                    "set": window.set_name,
                    "component": window.component,
                    "distance_km": float(window.distance_km),
                    "azimuth_deg": float(window.azimuth_deg),
                    "static_shift_s": float(window.static_s),
                    "measured_shift_s": shift,
                    "total_shift_s": float(window.static_s) + shift,
                    "shift_at_limit": len(group.lags_s) > 1 and lag in (0, len(group.lags_s) - 1),
                    "correlation": cross / (data * own) ** 0.5 if data * own else 0.0,
                    "misfit": float(tables.shares[k]) * (data - 2 * cross + own),
                }
            )
    return fits
