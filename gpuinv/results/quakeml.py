"""A solution as a QuakeML event, with the fields that agencies' systems look for."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
import obspy
from obspy.core import event as quake

from gpuinv.job.defaults import TELESEISMIC_KM
from gpuinv.results.schema.fit import FittedSet
from gpuinv.results.solution import Solution, describe
from gpuinv.source.geography import azimuthal_gap_deg, km_per_degree, wrapped_longitude

_INVERSION_TYPES = {
    "full": "general",
    "dc+iso": "general",
    "deviatoric": "zero trace",
    "dc": "double couple",
    "fixed": "double couple",
}
_WAVE_TYPES = {"body": "body waves", "surface": "surface waves", "combined": "combined"}
_AUTHOR_LENGTH = 128  # the most that QuakeML's schema allows


@dataclass(frozen=True)
class Evaluation:
    """Who judged a solution, when and how, in QuakeML's words. With no `time`, it is now."""

    mode: str
    status: str
    author: str = "gpuinv"
    time: str | None = None
    comment: str = ""


def _printable(text: str) -> str:
    """XML cannot hold control characters."""
    return "".join(x if x.isprintable() else " " for x in text)


def _provenance(said: Evaluation) -> dict[str, object]:
    info = quake.CreationInfo(
        author=_printable(said.author)[:_AUTHOR_LENGTH],
        version=version("gpuinv"),
        creation_time=obspy.UTCDateTime(said.time) if said.time else obspy.UTCDateTime(),
    )
    return {"creation_info": info, "evaluation_mode": said.mode, "evaluation_status": said.status}


def _errors(s: Solution, key: str, value: float, scale: float = 1) -> quake.QuantityError:
    """From the interval `key`. A quantity that was held fixed has no error, not one of zero."""
    if not s.uncertainty or np.ptp(s.uncertainty["intervals"].get(key, [0])) < 1e-6:
        return quake.QuantityError()
    low, high = s.uncertainty["intervals"][key]
    return quake.QuantityError(
        lower_uncertainty=scale * max(value - low, 0),
        upper_uncertainty=scale * max(high - value, 0),
        confidence_level=100 * s.uncertainty["level"],
    )


def _gap_deg(s: Solution) -> float:
    return azimuthal_gap_deg([station["azimuth_deg"] for station in s.stations])


def _hypocentre(s: Solution, stem: str) -> quake.Origin:
    return quake.Origin(
        resource_id=f"{stem}/hypocentre",
        origin_type="hypocenter",
        time=s.event["time"],
        latitude=s.event["latitude"],
        longitude=wrapped_longitude(s.event["longitude"]),
        depth=s.event["depth_km"] and 1000 * s.event["depth_km"],
    )


def _solves_depth(s: Solution) -> bool:
    if s.solved_for is not None:
        return "depth_km" in s.solved_for
    # A result of gpuinv 0.1 does not list them.
    if s.method == "cmt3d":
        return bool(s.details["parameters"] > 6)
    return s.method == "na" or len(s.depths) > 1


def _centroid(s: Solution, stem: str, said: Evaluation) -> quake.Origin:
    c = s.centroid
    north, east = km_per_degree(c["latitude"])
    origin = quake.Origin(
        resource_id=f"{stem}/centroid",
        origin_type="centroid",
        time=c["time"],
        time_errors=_errors(s, "time_s", c["time_s"]),
        latitude=c["latitude"],
        latitude_errors=_errors(s, "north_km", c["north_km"], 1 / north),
        longitude=wrapped_longitude(c["longitude"]),
        longitude_errors=_errors(s, "east_km", c["east_km"], 1 / east),
        depth=1000 * s.depth_km,
        depth_errors=_errors(s, "depth_km", s.depth_km, 1000),
        depth_type="from moment tensor inversion" if _solves_depth(s) else "operator assigned",
        method_id=f"smi:local/gpuinv/{s.method}",
        quality=quake.OriginQuality(used_station_count=len(s.stations), azimuthal_gap=_gap_deg(s)),
        **_provenance(said),
    )
    if s.solved_for is not None:
        origin.time_fixed = "time_s" not in s.solved_for
        origin.epicenter_fixed = not {"north_km", "east_km"} & set(s.solved_for)
    return origin


def _data_used(s: Solution) -> list[quake.DataUsed]:
    """An entry for each window set, or one for all if the solution does not describe them."""
    used = []
    entries: Sequence[FittedSet | None] = s.window_sets or [None]
    for entry in entries:
        fits = [fit for fit in s.windows if not entry or fit["set"] == entry["set"]]
        one = quake.DataUsed(
            wave_type=_WAVE_TYPES[entry["waves"]] if entry else "unknown",
            station_count=len({fit["station"] for fit in fits}),
            component_count=len({(fit["station"], fit["component"]) for fit in fits}),
        )
        if entry:
            one.longest_period, one.shortest_period = (1 / f for f in entry["band_hz"])
        if fits:
            used.append(one)
    return used


def _moment_tensor(s: Solution, stem: str, said: Evaluation) -> quake.MomentTensor:
    assert s.tensor_nm and s.percent
    far = np.median([station["distance_km"] for station in s.stations]) > TELESEISMIC_KM
    return quake.MomentTensor(
        resource_id=f"{stem}/tensor",
        derived_origin_id=f"{stem}/centroid",
        moment_magnitude_id=f"{stem}/mw",
        scalar_moment=s.moment_nm,
        tensor=quake.Tensor(**{f"m_{name[1:]}": value for name, value in s.tensor_nm.items()}),
        variance_reduction=s.variance_reduction,
        double_couple=s.percent["dc"] / 100,
        clvd=abs(s.percent["clvd"]) / 100,
        iso=abs(s.percent["iso"]) / 100,
        data_used=_data_used(s),
        method_id=f"smi:local/gpuinv/{s.method}",
        category="teleseismic" if far else "regional",
        inversion_type=_INVERSION_TYPES.get(s.source or ""),
        creation_info=_provenance(said)["creation_info"],
    )


def _mechanism(s: Solution, stem: str, said: Evaluation) -> quake.FocalMechanism:
    assert s.planes and s.axes
    planes = {
        f"nodal_plane_{k}": quake.NodalPlane(strike=strike, dip=dip, rake=rake)
        for k, (strike, dip, rake) in enumerate(s.planes, 1)
    }
    axes = {
        f"{name.replace('b', 'n')}_axis": quake.Axis(
            azimuth=axis["azimuth_deg"], plunge=axis["plunge_deg"], length=axis["value_nm"]
        )
        for name, axis in s.axes.items()
    }
    mechanism = quake.FocalMechanism(
        resource_id=f"{stem}/mechanism",
        triggering_origin_id=f"{stem}/hypocentre",
        moment_tensor=_moment_tensor(s, stem, said),
        nodal_planes=quake.NodalPlanes(**planes),
        principal_axes=quake.PrincipalAxes(**axes),
        azimuthal_gap=_gap_deg(s),
        method_id=f"smi:local/gpuinv/{s.method}",
        **_provenance(said),
    )
    if said.comment:
        mechanism.comments = [quake.Comment(text=_printable(said.comment), force_resource_id=False)]
    if agreeing := [p.agrees for p in s.picks if p.sign] or [p.agrees for p in s.polarities]:
        mechanism.station_polarity_count = len(agreeing)
        mechanism.misfit = float(np.mean([not agrees for agrees in agreeing]))
    return mechanism


def _magnitude(s: Solution, stem: str, said: Evaluation) -> quake.Magnitude:
    return quake.Magnitude(
        resource_id=f"{stem}/mw",
        mag=s.mw,
        mag_errors=_errors(s, "mw", s.mw or 0),
        magnitude_type="Mw",
        origin_id=f"{stem}/centroid",
        station_count=len(s.stations),
        azimuthal_gap=_gap_deg(s),
        **_provenance(said),
    )


def _add_subevent(event: quake.Event, s: Solution, k: int, said: Evaluation) -> None:
    """QuakeML has no word for one, but an event may have any number of centroids and mechanisms."""
    one, total = s.subevents[k], s.subevent_sum
    assert total
    own = replace(
        s,
        depth_km=one.depth_km,
        centroid=one.centroid,
        source=total.source,
        variance_reduction=None,
        uncertainty=None,
        solved_for=["depth_km", "north_km", "east_km", "time_s"],
        polarities=[],
        **describe(np.array(list(one.tensor_nm.values()))),
    )
    stem = f"{event.resource_id}/subevent-{k + 1}"
    origin, mechanism = _centroid(own, stem, said), _mechanism(own, stem, said)
    magnitude = _magnitude(own, stem, said)
    # These were of the one source's windows.
    origin.quality = quake.OriginQuality(used_station_count=len(total.stations))
    magnitude.station_count, magnitude.azimuthal_gap = len(total.stations), None
    mechanism.azimuthal_gap, mechanism.moment_tensor.data_used = None, []
    mechanism.triggering_origin_id = f"{event.resource_id}/hypocentre"
    if duration_s := 2 * one.centroid.half_duration_s:
        shape = one.shape if one.shape in ("triangle", "trapezoid") else "unknown"
        mechanism.moment_tensor.source_time_function = quake.SourceTimeFunction(
            type=shape, duration=duration_s
        )
    text = f"subevent {k + 1} of {len(s.subevents)}" + ("" if one.is_clear else ", doubtful")
    for part in (origin, magnitude, mechanism):
        part.comments = [quake.Comment(text=text, force_resource_id=False)]
    event.origins.append(origin)
    event.magnitudes.append(magnitude)
    event.focal_mechanisms.append(mechanism)


def quakeml(s: Solution, said: Evaluation | None = None) -> str:
    """Unless something is `said` of it, nobody has reviewed the solution."""
    said = said or Evaluation("automatic", "rejected" if s.is_rejected else "preliminary")
    known = repr((s.event, s.method, s.tensor_nm)).encode(errors="replace")
    stem = f"smi:local/gpuinv/{hashlib.sha256(known).hexdigest()[:16]}"
    name = _printable(s.event["name"])
    event = quake.Event(
        resource_id=stem,
        origins=[_hypocentre(s, stem), _centroid(s, stem, said)],
        magnitudes=[_magnitude(s, stem, said)],
        focal_mechanisms=[_mechanism(s, stem, said)],
        event_descriptions=[quake.EventDescription(name, "earthquake name")],
        preferred_origin_id=f"{stem}/centroid",
        preferred_magnitude_id=f"{stem}/mw",
        preferred_focal_mechanism_id=f"{stem}/mechanism",
        creation_info=_provenance(said)["creation_info"],
    )
    for k in range(len(s.subevents)):
        _add_subevent(event, s, k, said)
    content = io.BytesIO()
    obspy.Catalog([event], resource_id=f"{stem}/catalog").write(content, format="QUAKEML")
    return content.getvalue().decode()
