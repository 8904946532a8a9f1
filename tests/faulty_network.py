"""A catalog of generated events at one network, four of whose stations are faulty.

Each station has a crust and a site of its own, as in wrong_earth.py, and keeps them from event to
event. One lies on a slow crust and one on a loud site: neither is a fault.
"""

from datetime import UTC, datetime, timedelta

import numpy as np
from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

from gpuinv.formats.models import LayeredModel
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.source.geography import moved
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import norm_of_mw
from tests import wrong_earth as earth

FIRST, APART = datetime(2020, 1, 1, tzinfo=UTC), timedelta(days=9)
LATE, LOUD, TURNED, REVERSED, SLOW, SOFT = "S01", "S04", "S07", "S10", "S02", "S08"
LATE_S, GAIN, TURN_DEG = 7, 8, 50
SLOWER, SITE = 0.93, np.array([1.4, 2.2, 2.2])[:, None]
DEPTHS_KM, EPICENTRES = (7, 11), 8


def time_of(event):
    return FIRST + event * APART


def _crust(name, shared, rng, wrong):
    model = earth.path_model(shared, rng, wrong)
    if name != SLOW:
        return model
    fields = model.top_km, SLOWER * model.vp_km_s, SLOWER * model.vs_km_s
    return LayeredModel(*fields, model.density_g_cm3, model.qp, model.qs)


def _as_recorded(name, motion, back_azimuth_deg):
    """The samples of channels that are said to point up, north and east."""
    # The radial direction, clockwise from where the north channel really points.
    radial = np.radians(back_azimuth_deg + 180 - (TURN_DEG if name == TURNED else 0))
    z, r, t = motion * {LOUD: GAIN, REVERSED: -1}.get(name, 1)
    return z, r * np.cos(radial) - t * np.sin(radial), r * np.sin(radial) + t * np.cos(radial)


def _write_station(folder, name, place, time, samples):
    for letter, trace in zip("ZNE", samples, strict=True):
        sac = SACTrace(data=trace.astype("f4"), delta=earth.DT, knetwk="XX", kstnm=name)
        sac.reftime, sac.kcmpnm = UTCDateTime(time), f"BH{letter}"
        sac.b, (sac.stla, sac.stlo) = -earth.LEAD_S, place
        sac.write(str(folder / f"waveforms/XX.{name}.BH{letter}.sac"))


def _write_job(folder, time, epicentre, mw):
    (folder / "waveforms").mkdir(parents=True)
    (folder / "scan.toml").write_text(
        f"[event]\ntime = {time.isoformat()}\nlatitude = {epicentre[0]}\n"
        f"longitude = {epicentre[1]}\ndepth_km = 9\nmagnitude = {mw:.1f}\n"
        '[data]\nwaveforms = "waveforms"\nunits = "m/s"\n[greens]\nmodel = "../crust.model"\n'
        "[search]\ndepths_km = [6, 9, 12]\n"
    )


def write_catalog(folder, events, *, stations=12, seed=0, wrong=0.7, noise=2e-7):
    """The clock of LATE jumps before the middle event. Returns each event's true tensor by name.

    Events share a few listed epicentres, and so their Green's functions. `wrong` scales the errors
    of the crusts, the sites and those epicentres.
    """
    rng = np.random.default_rng(seed)

    def scattered(count, near_km, far_km):
        turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count
        offsets = rng.uniform(near_km, far_km, count) * [np.cos(turns), np.sin(turns)]
        return [moved(*earth.EPICENTRE, north, east) for north, east in offsets.T]

    places, listed = scattered(stations, 100, 160), scattered(min(EPICENTRES, events), 45, 75)
    true = [moved(*one, *(wrong * rng.normal(0, 2.5, 2))) for one in listed]
    shared, sources = earth.changed(earth.STATED, rng, wrong), {}
    for k in range(events):
        plane = rng.uniform(0, 360), np.degrees(np.arccos(rng.random())), rng.uniform(-90, 90)
        mw, where = rng.uniform(4.2, 4.8), 3 * k % len(listed)
        sources[f"e{k:02}"] = k, where, norm_of_mw(mw) * unit_tensor(0, 0, *plane)
        _write_job(folder / f"e{k:02}", time_of(k), listed[where], mw + rng.normal(0, 0.15))
    np.savetxt(folder / "crust.model", earth.STATED, "%g")
    for number, place in enumerate(places):
        name = f"S{number:02}"
        provider = Layered(_crust(name, shared, rng, wrong), 0.4, earth.LENGTH_S, 1, cached=False)
        paths = [gps2dist_azimuth(*one, *place) for one in true]
        routes = [Route(None, m / 1000, way + wrong * rng.normal(0, 8)) for m, way, _ in paths]
        greens = [provider.get(depth_km, routes) for depth_km in DEPTHS_KM]
        site = SITE if name == SOFT else np.exp(wrong * rng.normal(0, 0.2))
        for event, (k, where, tensor) in sources.items():
            own = greens[rng.integers(len(greens))][where]
            motion = site * earth.scattered(earth.motion_of(own, routes[where], tensor), rng, wrong)
            motion += earth.noise_of(rng, motion.shape[1], noise * 2 ** rng.normal())
            late_s = LATE_S if name == LATE and k >= events // 2 else 0
            samples = _as_recorded(name, motion, paths[where][2])
            _write_station(folder / event, name, place, time_of(k) + timedelta(0, late_s), samples)
    return {event: tensor for event, (_, _, tensor) in sources.items()}
