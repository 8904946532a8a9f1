import io
import itertools
import re

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.ndimage import gaussian_filter

import gpuinv
from gpuinv.figures import gallery, network, source_types, waveforms
from gpuinv.figures.canvas import bare_axes, captions, rendered, sheet_of, styled
from gpuinv.figures.spheres import small_balls, sphere
from gpuinv.results.reading import Result
from gpuinv.results.schema.fit import WindowFit
from gpuinv.synthetic import write_event
from tests.command import call
from tests.events import quick

# In north, east, down.
SOURCES = {
    "thrust": np.diag([-1, 0, 1]),
    "vertical strike-slip": np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]),
    "vertical dip-slip": np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]),
    "oblique": np.array([[0.34, -0.27, -0.63], [-0.27, -0.73, -0.36], [-0.63, -0.36, 0.39]]),
    "CLVD": np.diag([-1, 2, -1]),
    "nearly isotropic": np.diag([1, 1, -0.1]),
    "explosion": np.eye(3),
    "implosion": -np.eye(3),
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("small", [False, True])
def test_the_drawn_beachball_is_the_sign_of_the_p_radiation(name, small):
    m, figure = SOURCES[name], Figure((4, 4))
    tensor = np.array([m[2, 2], m[0, 0], m[1, 1], m[0, 2], -m[1, 2], -m[0, 1]], float)
    axes = bare_axes(figure, (0, 0, 4, 4), (-1, 1), (-1, 1))
    small_balls(axes, tensor[None], np.zeros((1, 2)), 4 * 72) if small else sphere(axes, tensor)
    pixels = imread(io.BytesIO(rendered(figure, "png", 100)))[..., 0]
    rays = np.random.default_rng(0).normal(size=(3000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    rays = rays[rays[:, 2] > 0.08]
    north, east = rays[:, :2].T / np.sqrt(1 + rays[:, 2])
    radiation = np.einsum("ni,ij,nj->n", rays, m, rays)
    shaded = pixels[(200 - 200 * north).astype(int), (200 + 200 * east).astype(int)] < 0.8
    assert (shaded == (radiation > 0))[np.abs(radiation) > 0.05].all()


def test_the_lune_s_projection_keeps_areas():
    x, y = source_types.hammer(*np.meshgrid([10, 10.01], [-70, -69.99, 5, 5.01], indexing="ij"))
    areas = np.abs(
        np.diff(x, axis=0)[0, ::2] * np.diff(y, axis=1)[0, ::2]
        - np.diff(y, axis=0)[0, ::2] * np.diff(x, axis=1)[0, ::2]
    )
    assert areas / np.radians(0.01) ** 2 == pytest.approx(np.cos(np.radians([-70, 5])), rel=1e-3)


NAME = '<script>alert("$x^$")</script> & é'


@pytest.fixture(scope="module")
def results(event, tmp_path_factory):
    folder, on = (
        tmp_path_factory.mktemp("results"),
        {"uncertainty.enabled": True, "event.name": NAME},
    )
    write_event(folder / "many", 45)
    grid = {
        "search.north_km": [-2, 0, 2],
        "search.east_km": [0, 2],
        "search.times_s": [-1, 0, 1],
        "search.depths_km": [6, 10, 14],
    }
    runs = {
        "many": (folder / "many", {}, gpuinv.scan),
        "one": (
            event[0].parent,
            {"data.exclude": "S0[123]", "search.source": "deviatoric"} | grid,
            gpuinv.scan,
        ),
        "linear": (event[0].parent, grid, gpuinv.linear),
        "na": (event[0].parent, {"neighbourhood.iterations": 5}, gpuinv.na),
    }
    for name, (source, changes, method) in runs.items():
        quick(source, on | changes, folder / name / "out", method)
    return {name: Result(folder / name / "out") for name in runs}


def shown_texts(figure):
    """Level texts with their boxes, but for tick labels beyond an axis's ends."""
    FigureCanvasAgg(figure).draw()
    hidden = set()
    for axes, axis in ((a, axis) for a in figure.axes for axis in (a.xaxis, a.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in axis.majorTicks + axis.minorTicks:
            if not (
                axes.axison
                and axis.get_visible()
                and tick in axis.get_major_ticks()
                and low <= tick.get_loc() <= high
            ):
                hidden |= {tick.label1, tick.label2}
    texts = (
        t for t in figure.findobj(Text) if t.get_text() and t.get_visible() and t not in hidden
    )
    return [(text, text.get_window_extent()) for text in texts]


@pytest.mark.parametrize("case", ["many", "one", "linear", "na"])
def test_no_label_is_clipped_or_covers_another(results, case):
    result = results[case]
    for name in gallery.available(result):
        with styled():
            for figure in gallery.FIGURES[name].draw(result):
                texts = shown_texts(figure)
                for text, box in texts:
                    assert (box.min >= 0).all() and (box.max <= figure.bbox.max + 1).all(), (
                        name,
                        text,
                    )
                level = [
                    (text, box.padded(-1)) for text, box in texts if text.get_rotation() % 90 == 0
                ]
                for (a, first), (b, second) in itertools.combinations(level, 2):
                    assert not first.overlaps(second), (name, a, b)


def test_captions_are_drawn_where_and_as_matplotlib_would_write_them():
    text, pictures = "-1.5 s   0.93   12.0 %", []
    for draw in (
        lambda s: captions(s, [(0.3, 0.2, text)], 20),
        lambda s: s.text(0.3, 0.2, text, size=20),
    ):
        with styled():
            figure, sheet = sheet_of(4, 0.6)
            draw(sheet)
            pictures.append(1 - imread(io.BytesIO(rendered(figure, "png", 200)))[..., 0])
    ours, theirs = (gaussian_filter(picture, 2).ravel() for picture in pictures)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95


def test_a_window_s_caption_has_its_shift_correlation_and_share(results):
    keys = {"total_shift_s": -1.54, "correlation": 0.934, "misfit": 0.03}
    entry = WindowFit(**{**results["many"].solution.windows[0], **keys})
    assert waveforms.caption(entry, 0.25) == "-1.5 s   0.93   12.0 %"


def test_stations_are_drawn_with_north_up_in_the_colour_of_their_shift(results):
    s = results["many"].solution
    with styled():
        dots = network.stations(results["many"])[0].axes[0].collections[0]
    fits = next(iter(network._panels(s).values()))
    shifts = [
        np.mean([f.total_shift_s for f in fits if f.station == x.station]) for x in s.stations
    ]
    assert dots.get_array().tolist() == pytest.approx(shifts)
    east, north = np.diff(dots.get_offsets(), axis=0).T
    true = np.diff([x.distance_km * np.exp(1j * np.radians(x.azimuth_deg)) for x in s.stations])
    inches_per_km = (north + 1j * east) / true
    assert np.allclose(inches_per_km, abs(inches_per_km[0]))


def test_the_report_is_one_file_in_which_names_stay_text(results):
    text = gpuinv.report(results["many"].path).read_text()
    assert "<script" not in text and "&lt;script&gt;" in text and "failed" not in text
    assert all(
        source.startswith(("data:image/png", "#"))
        for source in re.findall(r'(?:src|href)="(.*?)"', text)
    )
    assert text.count('alt="Waveform fits"') == 2  # 45 stations


def test_a_failed_figure_is_a_warning(results, monkeypatch, caplog):
    monkeypatch.setattr(source_types, "outline", None)
    text = gpuinv.report(results["linear"].path).read_text()
    assert "the figure lune failed" in text and "the figure lune failed" in caplog.text
    assert 'alt="Mechanism"' in text


@pytest.mark.parametrize(
    ("kind", "mark"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_writes_each_format(results, tmp_path, kind, mark):
    call(
        "plot",
        results["many"].path.parent,
        "lune",
        "--format",
        kind,
        "--out",
        tmp_path,
        "--quantity",
        "vr",
        "--balls",
    )
    assert (tmp_path / f"lune.{kind}").read_bytes().startswith(mark)


def test_plot_lists_the_figures_that_a_result_has(results):
    assert (
        "Choose from: beachball" in call("plot", results["linear"].path, "ensemble", code=2).stderr
    )
