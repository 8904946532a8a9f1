"""How one source fits the picks."""

import numpy as np

from gpuinv.misfit.source_fit import SourceFit
from gpuinv.record import given
from gpuinv.results.schema.picks import PickFit
from gpuinv.source.planes import ray_and_motion
from gpuinv.windows.picks import PlacedPicks


def pick_fits(placed: PlacedPicks | None, fit: SourceFit) -> list[PickFit]:
    if not placed:
        return []
    kind, azimuths_deg = fit.function.tables.kind, placed.azimuths_deg(fit.centroid)
    takeoffs_deg = placed.takeoffs_deg(fit.centroid, [fit.centroid.depth_km])
    unit, fits = np.sqrt(2) * fit.m / np.linalg.norm(fit.m), []
    for k, (pick, sensor) in enumerate(zip(placed.picks, placed.sensors, strict=True)):
        azimuth_deg, takeoff_deg = float(azimuths_deg[k]), float(takeoffs_deg[pick.wave[0]][0, k])
        radiation = float(
            kind.radiation(*ray_and_motion(pick.wave, azimuth_deg, takeoff_deg)) @ unit
        )
        fits.append(
            PickFit(
                station=sensor.name,
                wave=pick.wave,
                time_s=pick.time_s,
                sign=pick.sign or 0,
                probability=pick.probability if pick.sign else 0.5,
                by=pick.by,
                distance_km=sensor.distance_km,
                azimuth_deg=azimuth_deg,
                takeoff_deg=takeoff_deg,
                radiation=radiation,
                agrees=pick.sign * radiation > 0 if pick.sign else None,
                **given(s_to_p=pick.s_to_p),
            )
        )
    return fits
