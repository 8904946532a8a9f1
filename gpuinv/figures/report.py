"""report.html: one file to judge a solution by.

Its first screen has the answers of cards/verdict.py and the pictures of cards/glance.py. Below come
the lines of `summary_lines`, the usual figures of gallery.py, and the `TABLES` of cards/tables.py.
Whatever is added to those three appears here.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from gpuinv.figures.cards import verdict
from gpuinv.figures.cards.tables import TABLES
from gpuinv.figures.html import Markup, card, definitions, image, page, static, tag
from gpuinv.files import FIGURES, REPORT, write_atomically
from gpuinv.results.concerns import warnings_by_concern
from gpuinv.results.reading import Result
from gpuinv.results.summary import summary_lines

log = logging.getLogger("gpuinv")


@contextmanager
def _noting(failures: list[str], words: str) -> Iterator[None]:
    """A picture that fails costs itself, and not the report."""
    try:
        yield
    except Exception as error:
        failures.append(f"{words}: {error}")
        log.warning(failures[-1])


def _row(name: str, *cards: Markup) -> list[Markup]:
    return [tag("div", *cards, class_="row", id=name)] if cards else []


def _figures(result: Result, failures: list[str]) -> dict[str, Markup]:
    """Each one's card, by name."""
    from gpuinv.figures import gallery

    folder, cards = result.path.parent / FIGURES, {}
    for name in gallery.usual(result):
        with _noting(failures, f"the figure {name} failed"):
            pages = dict(gallery.draw(result, name))
            for file_name, content in pages.items():
                write_atomically(folder / file_name, content)
            title = gallery.FIGURES[name].title
            images = (image(content, title) for content in pages.values())
            plate = tag("div", *images, class_="wide" if name == "waveforms" else "")
            cards[name] = card(title, plate, class_="card plate", id=f"figure-{name}")
    return cards


def _glance(result: Result) -> tuple[list[Markup], list[Markup]]:
    """The beachball, and the cards of the main waveforms and the map."""
    from gpuinv.figures.cards import glance

    s, cards = result.solution, []
    fits, stations = glance.main_fits(result) if s.method != "resolution" else ([], [])
    if fits:
        caption = tag("small", glance.waveform_caption(s, stations))
        picture = glance.waveform_fits(result, fits, stations)
        cards.append(card(Markup(f"Waveforms {caption}"), picture, id="glance"))
    cards.append(card("Stations", glance.network(s, stations), id="network"))
    return [glance.beachball(result)], cards


def _header(result: Result, sections: dict[str, str]) -> list[Markup]:
    s = result.solution
    origin = f"{s.event.time[:19].replace('T', ' ')} UTC at {s.event.latitude:.4f}, "
    origin += f"{s.event.longitude:.4f}"
    method = f"automatic {s.method}" if s.automatic else s.method
    links = (tag("a", text, href=f"#{name}") for name, text in sections.items())
    return [tag("p", f"{origin}; {method}", class_="muted"), tag("nav", *links)]


def has_figures(folder: Path) -> bool:
    """Whether the folder's report was written with its figures, and their files are still there."""
    drawn = re.findall(rb'id="figure-([\w-]+)"', (folder / REPORT).read_bytes())
    return bool(drawn) and all(any((folder / FIGURES).glob(f"{x.decode()}*.png")) for x in drawn)


def report(result: str | PathLike[str], *, figures: bool = True) -> Path:
    """Write report.html, and its figures as PNG files, beside a stored result.

    A figure that fails is a warning, in the report and in the logger "gpuinv".
    """
    opened = Result(result)
    s = opened.solution
    failures: list[str] = []
    drawn: dict[str, Markup] = {}
    ball: list[Markup] = []
    pictures: list[Markup] = []
    if figures:
        with _noting(failures, "no figure could be drawn"):
            drawn = _figures(opened, failures)
        with _noting(failures, "the pictures of the first screen failed"):
            ball, pictures = _glance(opened)

    answers = (
        card("Source", tag("div", *ball, verdict.source(s)), id="source"),
        card("How sure", *verdict.sureness(s)),
        card("What to check", *verdict.checks(s, failures), id="check"),
    )
    origin = "{time}, {latitude:.4f}, {longitude:.4f}".format(**s.event)
    lines = [("Origin", origin), *summary_lines(s)]
    lines.append(("Method", f"{s.method}, gpuinv {opened.version}"))
    in_full = [card("In full", definitions(lines))]
    if warnings := [text for _, text in warnings_by_concern(s)] + failures:
        items = (tag("li", text) for text in warnings)
        in_full.append(card("Warnings", tag("ul", *items), id="warnings"))
    all_waveforms = [drawn.pop("waveforms")] if "waveforms" in drawn else []
    below = {
        ("in-full", "In full"): in_full,
        ("figures", "Figures"): list(drawn.values()),
        ("waveforms", "All waveforms"): all_waveforms,
        ("tables", "Tables"): [one for cards in TABLES for one in cards(s)],
    }
    parts = [*_row("answers", *answers), *_row("pictures", *pictures)]
    parts += [part for (name, _), cards in below.items() for part in _row(name, *cards)]
    header = _header(opened, dict(key for key, cards in below.items() if cards))
    path = opened.path.with_name(REPORT)
    write_atomically(path, page(s.event.name, header, *parts, style=static("report.css")))
    return path
