"""What was chosen and why: for the Solution, and as arrays for the figures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

import numpy as np

from gpuinv.diagnostics import counted
from gpuinv.methods.automatic.bands import Band
from gpuinv.methods.automatic.network import Listing, Network
from gpuinv.methods.automatic.passes import Settled, Survey
from gpuinv.misfit.function import KERNEL_NORMS
from gpuinv.results.layout import Axes, Content, Variable
from gpuinv.results.schema.automatic import AutomaticChoices, BandChoice
from gpuinv.results.summary import periods_text
from gpuinv.windows.cutting import Cut

_WAVES = {
    "surface": "S and surface waves",
    "body": "P waves",
    "far-p": "teleseismic P",
    "far-s": "teleseismic SH",
}


def _levels(cuts: Iterable[Cut]) -> dict[tuple[str, str], tuple[float, float]]:
    """The rms of signal and of noise, over each sensor's windows of a set. NaN where not known."""
    windows = defaultdict(list)
    for cut in cuts:
        windows[cut.window.station, cut.window.set_name].append(cut.window)
    return {
        key: (
            float(np.sqrt(np.mean([w.signal_rms**2 for w in own]))),
            float(np.sqrt(np.mean([(w.noise_rms or np.nan) ** 2 for w in own]))),
        )
        for key, own in windows.items()
    }


def _band_choices(surveyed: Survey, listing: Listing) -> list[BandChoice]:
    levels, choices = _levels(surveyed.cuts), []
    for band, suited in surveyed.listing.items():
        ratios = [
            signal / noise
            for (_, name), (signal, noise) in levels.items()
            if name == band.name and noise > 0
        ]
        choices.append(
            BandChoice(
                set=band.name,
                waves=band.wave.name,
                band_hz=list(band.band_hz),
                stations=len(listing.get(band, suited)),
                snr=float(np.median(ratios)) if ratios else None,
                fit=surveyed.fits.get(band),
                used=band in listing,
                reason=None
                if band in listing
                else surveyed.reasons.get(band, "it has no window at the centroid"),
            )
        )
    return choices


def _about_bands(surveyed: Survey, listing: Listing) -> Iterator[str]:
    for wave in dict.fromkeys(band.wave for band in listing):
        own = [band for band in listing if band.wave == wave]
        periods = ", ".join(periods_text(band.band_hz) for band in own)
        tried = sum(band.wave == wave for band in surveyed.listing)
        yield f"{_WAVES[wave.name]} at {periods} s: the best fitted of {counted(tried, 'band')}"


def _about_centroid(network: Network, settled: Settled) -> Iterator[str]:
    estimate, centroid = settled.estimate, settled.estimate.centroid
    if not network.fixes_time:
        yield f"centroid time {centroid.time_s:+.2f} s, from the shifts"
    if network.fixes_epicentre:
        yield "epicentre as given"
    elif centroid.offset_km:
        yield f"epicentre moved {centroid.offset_km:.1f} km, as the shifts demand"
    else:
        yield "epicentre kept: the shifts do not resolve another"
    if not network.fixes_duration:
        why = "from the spectra" if settled.duration_is_resolved else "as usual for the moment"
        yield f"duration {estimate.duration_s:.2g} s, {why}"


def _about_search(network: Network) -> Iterator[str]:
    job = network.job
    if network.wants_posterior and "source" not in job.search.model_fields_set:
        yield "the full tensor at its least-squares size, since the posterior is of that"
    is_grid_stated = {"lune", "orientations"} <= job.search.model_fields_set
    if job.misfit.norm not in KERNEL_NORMS and not is_grid_stated:
        yield f"a coarse grid, since the {job.misfit.norm} norm has no kernel"


def choices_of(
    network: Network, surveyed: Survey, settled: Settled, listing: Listing
) -> AutomaticChoices:
    faults = [f"{fault.station} left out: it fits only {fault.what}" for fault in settled.faults]
    return AutomaticChoices(
        bands=_band_choices(surveyed, listing),
        faulty_stations=[fault.station for fault in settled.faults],
        explanation=[
            *_about_bands(surveyed, listing),
            *_about_centroid(network, settled),
            *_about_search(network),
            *faults,
        ],
    )


def survey_content(
    network: Network, surveyed: Survey, listing: Listing, set_weights: Mapping[Band, float]
) -> Content:
    """The group `survey` of the result."""
    levels = _levels(surveyed.cuts)
    sensors = [s for s in network.sensors if any(station == s.name for station, _ in levels)]
    shape, dims = (len(sensors), len(surveyed.listing)), ("station", "set")
    pairs = list(product(sensors, surveyed.listing))
    signal, noise = np.transpose(
        [levels.get((s.name, band.name), (np.nan, np.nan)) for s, band in pairs]
    )
    weights = [set_weights.get(b, 0) * max(listing.get(b, {}).get(s.name, (0,))) for s, b in pairs]
    axes: Axes = {
        "station": [s.name for s in sensors],
        "set": [band.name for band in surveyed.listing],
        "trial_depth_km": surveyed.depths_km,
    }
    return axes, {
        "label": Variable(("station",), [sensor.codes.label for sensor in sensors]),
        "distance_km": Variable(("station",), [sensor.distance_km for sensor in sensors]),
        "signal_m": Variable(dims, signal.reshape(shape)),
        "noise_m": Variable(dims, noise.reshape(shape)),
        "weight": Variable(dims, np.reshape(weights, shape)),
        "cost": Variable(("trial_depth_km",), surveyed.costs),
    }
