"""What an analyst would choose, as one small value. explicit.py writes it as a job."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpuinv.errors import InputError
from gpuinv.formats.codes import sensor_codes, station_codes
from gpuinv.job.corrections import Correction
from gpuinv.job.defaults import W_KEYS
from gpuinv.job.inputs import AppliedFilter
from gpuinv.job.picks import PERSON, SURE, Pick
from gpuinv.methods.automatic.waves import Band
from gpuinv.record import given
from gpuinv.windows.types import Centroid

SensorWeights = Mapping[str, tuple[float, float, float]]
"""By each sensor's name, its weights of Z, R and T."""


@dataclass(frozen=True)
class WeightedBand:
    sensors: SensorWeights
    weight: float = 1


@dataclass(frozen=True, kw_only=True)
class Choices:
    centroid: Centroid
    """The windows are placed by its arrivals. Its time counts from the shifted origin."""
    mw: float
    """The size that the bands and the duration suit. It does not limit the fit."""
    is_scale_wrong: bool = False
    """The records are too large for the rupture that they show, so `mw` does not follow them."""
    sound_bands: tuple[Band, ...] = ()
    """Those of the W phase that have measured `mw` and the centroid, if any have."""
    w_length_s: float = W_KEYS["length_s"]
    """The least length of their windows."""
    w_duration_s: float = 0
    """The duration that they give."""
    duration_s: float
    delay_per_km_s: float = 0
    """How much later S comes than the model has it."""
    depths_km: tuple[float, ...] = ()
    """Those that are searched."""
    bands: Mapping[Band, WeightedBand] = field(default_factory=dict)
    high_pass_hz: float | None = None
    """Longer periods are drowned by other waves."""
    source: str | None = None
    """The kind of source, or None for the job's."""
    damping: float = 0
    origin_shift_s: float = 0
    corrections: tuple[Correction, ...] = ()
    """Those that follow the job's own."""
    filtered: AppliedFilter | None = None
    reversed_share: float = 0
    """The probability that the slip is the other way."""
    picks: tuple[Pick, ...] = ()
    """The onsets and first motions, at most one for each site and wave."""
    pick_weight: float = 0.02
    """As `first_motions.weight`."""
    hypocentre_km: float | None = None
    """The depth from which the picks' rays leave, if it is not each source's own."""

    @property
    def traces(self) -> set[str]:
        """Those that have weight in some band."""
        return {
            name + component
            for own in self.bands.values()
            for name, weights in own.sensors.items()
            for component, weight in zip("ZRT", weights, strict=True)
            if weight
        }

    def changed(self, *, depths_km: ArrayLike | None = None, source: str | None = None) -> Self:
        """With these depths to search, or this kind of source: dc, deviatoric or full."""
        if source not in (None, "dc", "deviatoric", "full"):
            remedy = "Use dc, deviatoric or full."
            raise InputError("unknown kind of source", remedy, place=f"source={source!r}")
        depths = (
            self.depths_km
            if depths_km is None
            else tuple(np.unique(np.array(depths_km, float)).tolist())
        )
        if not depths or not all(0 <= depth <= 800 for depth in depths):
            remedy = "Give at least one depth, and all between 0 and 800 km."
            raise InputError("these cannot be searched", remedy, place=f"depths_km={list(depths)}")
        return replace(self, depths_km=depths, source=source or self.source)

    def without(self, *stations: str, components: str = "ZRT", bands: Collection[str] = ()) -> Self:
        """With no weight on these `components` of the `stations` in the `bands` of these names.

        A station is STA, NET.STA or NET.STA.LOC; * and ? work. The default is every band. A
        station that loses its vertical in every band loses its picks too.
        """
        if not all(isinstance(name, str) for name in stations):
            remedy = 'Give each as an argument of its own, as in without("CMB", "BK.SAO").'
            raise InputError("a station is named by a text", remedy, place="without")
        bands = [bands] if isinstance(bands, str) else bands
        names = [band.name for band in self.bands]
        if unknown := [name for name in bands if name not in names]:
            raise InputError("there is no such band", f"Use {', '.join(names)}.", place=unknown[0])
        if not components or set(components) - set("ZRT"):
            raise InputError(
                "unknown components", "Use Z, R and T.", place=f"components={components!r}"
            )
        sensors = {name: sensor_codes(name) for own in self.bands.values() for name in own.sensors}
        for pattern in stations:
            if not any(codes.matches_any([pattern]) for codes in sensors.values()):
                remedy = f"Name one of {', '.join(sorted({c.label for c in sensors.values()}))}."
                raise InputError("it matches no station that is fitted", remedy, place=pattern)

        def kept(name: str, weights: tuple[float, float, float]) -> tuple[float, float, float]:
            if stations and not sensors[name].matches_any(stations):
                return weights
            z, r, t = (0 if c in components else x for c, x in zip("ZRT", weights, strict=True))
            return z, r, t

        changed = {
            band: replace(own, sensors={name: kept(name, x) for name, x in own.sensors.items()})
            for band, own in self.bands.items()
            if not bands or band.name in bands
        }
        every = {**self.bands, **changed}
        left = {band: own for band, own in every.items() if any(map(any, own.sensors.values()))}
        if not left:
            raise InputError("no window would be left", "Leave out less.", place="without")
        if bands or "Z" not in components:
            return replace(self, bands=left)
        gone = {name for name, codes in sensors.items() if codes.matches_any(stations)}
        return replace(
            self, bands=left, picks=tuple(p for p in self.picks if p.station not in gone)
        )

    def with_first_motion(self, station: str, sign: int, *, time_s: float | None = None) -> Self:
        """With a person's first motion of P: 1 for up, −1 for down, or 0 if it cannot be read.

        The station is STA, NET.STA, NET.STA.LOC or NET.STA.LOC.BAND. Its onset stays, unless
        `time_s` gives another, after the origin time.
        """
        if isinstance(sign, bool) or sign not in (-1, 0, 1):
            remedy = "Give 1 for up, -1 for down, or 0 if it cannot be read."
            raise InputError("this is no first motion", remedy, place=f"sign={sign!r}")
        picked = {pick.station: pick for pick in self.picks if pick.wave == "P"}
        names = [*picked, *(name for own in self.bands.values() for name in own.sensors)]
        codes = {n: sensor_codes(n) if n.count(".") > 2 else station_codes(n) for n in names}
        matches = [n for n in codes if n == station or codes[n].matches_any([station])]
        if not matches:
            remedy = f"Name one of {', '.join(sorted({c.label for c in codes.values()}))}."
            raise InputError("it matches no station that is used", remedy, place=station)
        name = next((n for n in picked if codes[n].is_at(codes[matches[0]])), matches[0])
        old = picked.get(name) or Pick(station=name)
        changes = {"sign": int(sign), "probability": SURE, "by": PERSON}
        new = old.model_copy(update=changes | given(time_s=time_s))
        picks = [*(pick for pick in self.picks if pick is not old), new]
        return replace(self, picks=tuple(sorted(picks, key=lambda pick: (pick.station, pick.wave))))

    def at_depth(self, depth_km: float) -> Self:
        return replace(self, centroid=self.centroid._replace(depth_km=depth_km))
