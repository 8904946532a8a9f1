"""Generated events in an Earth that is not the job's: another crust for the event and each path.

The errors are drawn otherwise than the ensemble's are: evenly and layer by layer, with sediments
and a gain at each site, waves that leave and arrive off the great circle, echoes, microseisms,
and errors in the catalogue's origin and magnitude.
"""

import numpy as np
from obspy import UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

from gpuinv.formats.models import LayeredModel
from gpuinv.greens.base import Route
from gpuinv.greens.layered import Layered
from gpuinv.source.geography import moved
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import magnitude, norm_of_mw
from gpuinv.source.time_functions import delayed, triangle, usual_duration_s

EPICENTRE, DT, LEAD_S, LENGTH_S = (40.0, 20.0), 0.5, 300, 260
# Thickness, vs, vp, density, Qs and Qp.
STATED = np.array(
    [
        [4, 2.9, 5.0, 2.5, 200, 400],
        [14, 3.5, 6.0, 2.7, 400, 800],
        [14, 3.8, 6.7, 2.9, 500, 1000],
        [0, 4.5, 8.0, 3.3, 600, 1200],
    ]
)


def changed(layers, rng, size):
    layers, count = layers.copy(), len(layers)
    layers[:, 0] *= 1 + size * rng.uniform(-0.2, 0.2, count)
    layers[:, 1:3] *= 1 + size * (rng.uniform(-1, 1, count) * [0.15, 0.06, 0.05, 0.02])[:, None]
    layers[:, 2] *= 1 + size * rng.uniform(-0.03, 0.03, count)
    layers[:, 4:] *= 2 ** (size * rng.uniform(-1, 1))
    return layers


def path_model(of_event, rng, wrong):
    layers = changed(of_event, rng, 0.8 * wrong)
    if wrong and rng.random() < 0.35:
        thickness, vs = rng.uniform(0.2, 1.2), rng.uniform(1.2, 2.0)
        layers[0, 0] -= thickness
        layers = np.vstack([[thickness, vs, 2 * vs, 2.1, 80, 160], layers])
    thickness, vs, vp, density, qs, qp = layers.T
    return LayeredModel(np.cumsum(thickness) - thickness, vp, vs, density, qp, qs)


def noise_of(rng, n, level):
    """Ground velocity [3, n]: a microseism near 6 s, and tilt on the horizontals."""
    f = np.fft.rfftfreq(n, DT) + 1e-3
    hum = 0.04 + np.exp(-((np.log(f * 6) / 0.35) ** 2))
    shapes = hum + np.outer([0.3, 1, 1], 0.04 * (0.02 / f) ** 1.5)
    return level * np.fft.irfft(np.fft.rfft(rng.normal(size=(3, n))) * shapes, n)


def _record(model, route, tensor, depth_km):
    (greens,) = Layered(model, 0.4, LENGTH_S, 1, cached=False).get(depth_km, [route])
    return motion_of(greens, route, tensor)


def motion_of(greens, route, tensor):
    motion = np.array([tensor @ greens.mixing(c, route.azimuth_deg) @ greens.traces for c in "ZRT"])
    duration_s, size = usual_duration_s(magnitude(tensor)), 2 * motion.shape[1]
    source = delayed(triangle(duration_s), duration_s / 2)(np.fft.rfftfreq(size, greens.dt))
    fine = 8 * np.fft.irfft(np.fft.rfft(motion, size) * source, 8 * size)[:, : 4 * size]
    own = greens.start_s + greens.dt / 8 * np.arange(4 * size)
    times = np.arange(-LEAD_S, LENGTH_S, DT)
    return np.array([np.interp(times, own, trace, left=0, right=0) for trace in fine])


def scattered(motion, rng, wrong):
    """The waves arrive from a little aside, and again, weaker and later, from anywhere."""

    def turned(degrees):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[1, 0, 0], [0, c, s], [0, -s, c]]) @ motion

    echo = np.roll(turned(rng.uniform(0, 360)), round(rng.uniform(2, 20) / DT), axis=1)
    return turned(wrong * rng.normal(0, 8)) + wrong * rng.uniform(-0.4, 0.4) * echo


def _write_station(folder, name, place, samples):
    for component, trace in zip("ZRT", samples, strict=True):
        sac = SACTrace(
            data=trace.astype("f4"), delta=DT, knetwk="XX", kstnm=name, kcmpnm=f"BH{component}"
        )
        sac.reftime = UTCDateTime(2020, 1, 1)
        sac.b, (sac.stla, sac.stlo) = -LEAD_S, place
        sac.write(str(folder / f"waveforms/XX.{name}.BH{component}.sac"))


def write_wrong_event(
    folder, seed, *, wrong=1.0, lune=(0, 0), stations=None, mw=None, depth_km=None, noise=2e-7
):
    """Writes scan.toml with no windows, and returns the true tensor and depth.

    `wrong` scales the errors of the model, the sites and the epicentre.
    """
    rng, bends = np.random.default_rng(seed), np.random.default_rng([seed, 2])
    plane = rng.uniform(0, 360), np.degrees(np.arccos(rng.random())), rng.uniform(-90, 90)
    mw, depth_km = (
        mw or rng.uniform(3.9, 5.4),
        depth_km or np.exp(rng.uniform(np.log(3), np.log(28))),
    )
    tensor, of_event = norm_of_mw(mw) * unit_tensor(*lune, *plane), changed(STATED, rng, wrong)
    (folder / "waveforms").mkdir(parents=True)
    spread, first = rng.uniform(170, 360), rng.uniform(0, 360)
    for k in range(stations or rng.integers(5, 13)):
        azimuth, km = np.radians(first + rng.uniform(0, spread)), rng.uniform(40, 280)
        place = moved(*EPICENTRE, km * np.cos(azimuth), km * np.sin(azimuth))
        metres, azimuth, _ = gps2dist_azimuth(*EPICENTRE, *place)
        route = Route(None, metres / 1000, azimuth + wrong * bends.normal(0, 8))
        motion = _record(path_model(of_event, rng, wrong), route, tensor, depth_km)
        motion = scattered(motion, bends, wrong) * np.exp(wrong * rng.normal(0, 0.15))
        _write_station(
            folder,
            f"S{k:02}",
            place,
            motion + noise_of(rng, motion.shape[1], noise * 2 ** rng.normal()),
        )
    latitude, longitude = moved(*EPICENTRE, *(wrong * rng.normal(0, 2.5, 2)))
    np.savetxt(folder / "crust.model", STATED, "%g")
    (folder / "scan.toml").write_text(
        f"[event]\ntime = 2020-01-01T00:00:00Z\nlatitude = {latitude}\nlongitude = {longitude}\n"
        f"depth_km = {depth_km * np.exp(rng.normal(0, 0.4)):.1f}\n"
        f"magnitude = {mw + rng.normal(0, 0.2):.1f}\n"
        '[data]\nwaveforms = "waveforms"\nunits = "m/s"\n[greens]\nmodel = "crust.model"\n'
    )
    return tensor, float(depth_km)
