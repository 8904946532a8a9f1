"""index.html. Its tables are whole without a script; index.js sorts, filters and maps them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from gpuinv.catalog.index_map import shores_text
from gpuinv.catalog.records import LOG
from gpuinv.catalog.stations import FAULTS
from gpuinv.catalog.versions.history import version_folder
from gpuinv.figures.html import Markup, card, page, static, tag
from gpuinv.files import REPORT, safe_name
from gpuinv.record import Json
from gpuinv.source.tensors import ELEMENTS

# A row's key, its column's title, and its format. Those with no format are text.
_EVENT_COLUMNS = (
    ("grade", "Grade", ""),
    ("review", "Status", ""),
    ("time", "Time", ""),
    ("latitude", "Lat.", "z.3f"),
    ("longitude", "Long.", "z.3f"),
    ("depth_km", "Depth, km", "z.1f"),
    ("mw", "Mw", "z.2f"),
    ("strike", "Strike", "z.0f"),
    ("dip", "Dip", "z.0f"),
    ("rake", "Rake", "z.0f"),
    ("variance_reduction", "VR, %", "z.0f"),
    ("stations", "Stations", "d"),
    ("warnings", "Warnings", "d"),
    ("warning_codes", "Codes", ""),
    ("faulty_stations", "Faulty", ""),
)
_UNSOLVED_COLUMNS = (
    ("review", "Status", ""),
    ("time", "Time", ""),
    ("stations", "Stations", "d"),
    ("warning_codes", "Codes", ""),
)
_STATION_COLUMNS = (
    ("station", "Station", ""),
    ("latitude", "Latitude", "z.3f"),
    ("longitude", "Longitude", "z.3f"),
    ("events", "Events", "d"),
    ("body_shift_s", "Body, s", "z.2f"),
    ("rayleigh_shift_s", "Rayleigh, s", "z.2f"),
    ("love_shift_s", "Love, s", "z.2f"),
    ("amplitude_ratio", "Amplitude ratio", ".2f"),
    ("faulty", "Faulty", "d"),
    ("faulty_percent", "Faulty, %", ".0f"),
    ("faults", "Found to be", ""),
)
_LINK = ("event", "Event", "")
Column = tuple[str, str, str]


def _cells(row: Json, columns: Sequence[Column]) -> list[Markup]:
    values = ((row.get(key), form) for key, _, form in columns)
    return [tag("td", "" if x is None else format(x, form) if form else x) for x, form in values]


def _link(row: Json, target: str) -> Markup:
    return tag("td", tag("a", row["event"], href=f"events/{safe_name(row['event'])}/{target}"))


def _report(row: Json) -> Markup:
    """A link to that of the preferred version."""
    folder = version_folder(Path(), row["version"]) if row.get("version") else Path()
    return _link(row, (folder / REPORT).as_posix())


def _status(row: Json) -> str:
    """SeisComP's, but "automatic" for a preliminary solution that no person has saved."""
    status = row.get("evaluation_status") or "preliminary"
    is_untouched = status == "preliminary" and row.get("evaluation_mode") != "manual"
    return "automatic" if is_untouched else status


def _review(row: Json) -> Markup:
    """The status, the preferred version and its flags. A pointer shows who saved it, and why."""
    status = _status(row)
    if not row.get("version"):
        return tag("span", status, class_="muted")
    said = f"{row['author']}: {row['comment']}" if row["comment"] else row["author"]
    parts = [tag("span", f"{status} v{row['version']}", class_=f"chip status-{status}", title=said)]
    parts += [tag("span", flag, class_="chip caution") for flag in row["flags"].split()]
    return Markup(" ".join(parts))


def _shown(row: Json) -> Json:
    return row | {"time": (row.get("time") or "")[:19], "review": _review(row)}


def _table(name: str, columns: Sequence[Column], lines: Iterable[Markup]) -> Markup:
    titles = (
        tag("th", title, **{"data-key": key, "class_": "number" if form else "text"})
        for key, title, form in columns
    )
    body = tag("tbody", *lines)
    table = tag("table", tag("thead", tag("tr", *titles)), body, id=name)
    return tag("div", table, class_="wide")


def _event_line(row: Json) -> Markup:
    data = {}
    if row.get("mw") is not None:
        largest = max(abs(row[name]) for name in ELEMENTS) or 1
        data["data-tensor"] = " ".join(f"{row[name] / largest:z.3f}" for name in ELEMENTS)
        data["data-lune"] = f"{row['gamma_deg']:z.1f} {row['delta_deg']:z.1f}"
    return tag("tr", _report(row), *_cells(_shown(row), _EVENT_COLUMNS), **data)


def _station_line(row: Json) -> Markup:
    names = (code.removeprefix("station-") for code in FAULTS)
    faults = ", ".join(f"{name} ({row[name]})" for name in names if row[name])
    shown = row | {"faults": faults, "faulty_percent": 100 * row["faulty"] / row["events"]}
    return tag("tr", *_cells(shown, _STATION_COLUMNS))


def _filters(rows: Sequence[Json]) -> Markup:
    grades = Counter(row.get("grade") for row in rows)
    codes = Counter(code for row in rows for code in (row.get("warning_codes") or "").split())
    boxes = (
        tag(
            "label",
            tag("input", type="checkbox", name="grade", value=letter, checked=""),
            tag("b", letter, class_=f"chip grade-{letter}"),
            f" ({grades[letter]:,})",
        )
        for letter in "ABCD"
    )
    options = [tag("option", "Any or none", value=""), tag("option", "None", value="none")]
    options += [tag("option", f"{code} ({codes[code]:,})", value=code) for code in sorted(codes)]
    states = Counter(x for row in rows for x in (_status(row), *(row.get("flags") or "").split()))
    statuses = [tag("option", "Any", value="")]
    statuses += [tag("option", f"{name} ({states[name]:,})", value=name) for name in sorted(states)]
    least, most = (tag("input", type="number", name=name, step="0.1") for name in ("least", "most"))
    words = "Event or faulty station"
    return tag(
        "form",
        tag("span", *boxes),
        tag("span", tag("label", "Mw ", least), tag("label", "to ", most)),
        tag("label", "Warning ", tag("select", *options, name="code")),
        tag("label", "Status ", tag("select", *statuses, name="status")),
        tag("input", type="search", name="words", placeholder=words, **{"aria-label": words}),
        id="filters",
        class_="scripted",
    )


def _figures(rows: Sequence[Json]) -> Markup:
    buttons = (
        tag("button", text, id=name)
        for name, text in (("zoom-in", "Zoom in"), ("zoom-out", "Zoom out"), ("fit", "Fit"))
    )
    said = {"aria-label": "Map of the mechanisms", "data-shores": shores_text(rows)}
    the_map = tag("div", tag("canvas", id="map", role="img", **said), tag("p", *buttons))
    lune = tag("canvas", id="lune", role="img", **{"aria-label": "Source types on the lune"})
    return tag("div", the_map, lune, id="figures", class_="scripted")


def _is_unsolved(row: Json) -> bool:
    """A person may accept what gpuinv takes for noise."""
    is_noise = "no-solution" in (row.get("warning_codes") or "").split()
    return is_noise and _status(row) in ("automatic", "preliminary", "rejected")


def _failed(rows: Sequence[Json]) -> Markup:
    lines = (tag("tr", _link(row, LOG), tag("td", row["cause"])) for row in rows)
    return card("Failed", _table("failed", (_LINK, ("cause", "Cause", "")), lines))


def _unsolved(rows: Sequence[Json]) -> Markup:
    lines = (tag("tr", _report(row), *_cells(_shown(row), _UNSOLVED_COLUMNS)) for row in rows)
    note = "No source fits these better than one would fit noise. They are not on the map."
    table = _table("unsolved", (_LINK, *_UNSOLVED_COLUMNS), lines)
    return card("No solution", tag("p", note), table)


def _stations(stations: Sequence[Json]) -> Markup:
    note = (
        "Each wave's shift and the amplitude ratio are medians over all events. A positive "
        "shift means that the synthetics are early, and a ratio above 1 that they are small."
    )
    table = _table("stations", _STATION_COLUMNS, map(_station_line, stations))
    return card("Stations", tag("p", note), table)


def index_page(rows: Sequence[Json], stations: Sequence[Json], total: int, figures: bool) -> str:
    """The `rows` are those of the preferred versions."""
    good, failed = ([row for row in rows if row["status"] == status] for status in ("ok", "failed"))
    unsolved = [row for row in good if _is_unsolved(row)]
    solved = [row for row in good if not _is_unsolved(row)]
    events = _table("events", (_LINK, *_EVENT_COLUMNS), map(_event_line, solved))
    maps = [_figures(solved)] if figures and solved else []
    parts, links = [tag("section", _filters(solved), *maps, events, class_="card")], []
    if failed:
        parts.append(_failed(failed))
        links.append(tag("a", f"{len(failed):,} failed", href="#failed", class_="chip bad"))
    if unsolved:
        parts.append(_unsolved(unsolved))
        words = f"{len(unsolved):,} with no solution"
        links.append(tag("a", words, href="#unsolved", class_="chip caution"))
    if stations:
        parts.append(_stations(stations))
        links.append(tag("a", "Stations", href="#stations"))
    done = f"{len(good):,} of {total:,} events are done, and {len(failed):,} failed."
    style, script = (
        files("gpuinv.catalog").joinpath(name).read_text("utf-8")
        for name in ("index.css", "index.js")
    )
    without_script = Markup(
        "<noscript><style>.scripted { display: none !important } "
        "tbody tr { display: table-row !important }</style></noscript>"
    )
    header = [tag("p", done, class_="muted"), tag("nav", *links), without_script]
    script = static("beachball.js", "shores.js", "event_map.js") + script
    return page("Catalog", header, *parts, style=style, script=script)
