"""index.html. Its tables are whole without a script; index.js sorts, filters and maps them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files

from gpuinv.catalog.records import LOG
from gpuinv.catalog.stations import FAULTS
from gpuinv.figures.html import Markup, page, static, tag
from gpuinv.files import REPORT, safe_name
from gpuinv.record import Json
from gpuinv.source.tensors import ELEMENTS

# A row's key, its column's title, and its format. Those with no format are text.
_EVENT_COLUMNS = (
    ("grade", "Grade", ""),
    ("time", "Time", ""),
    ("latitude", "Latitude", "z.3f"),
    ("longitude", "Longitude", "z.3f"),
    ("depth_km", "Depth, km", "z.1f"),
    ("mw", "Mw", "z.2f"),
    ("strike", "Strike", "z.0f"),
    ("dip", "Dip", "z.0f"),
    ("rake", "Rake", "z.0f"),
    ("variance_reduction", "VR, %", "z.0f"),
    ("stations", "Stations", "d"),
    ("warnings", "Warnings", "d"),
    ("warning_codes", "Codes", ""),
    ("faulty_stations", "Faulty stations", ""),
)
_UNSOLVED_COLUMNS = (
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
    return [
        tag("td", "" if row.get(key) is None else format(row[key], form))
        for key, _, form in columns
    ]


def _link(row: Json, target: str) -> Markup:
    return tag("td", tag("a", row["event"], href=f"events/{safe_name(row['event'])}/{target}"))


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
    shown = row | {"time": (row.get("time") or "")[:19]}
    return tag("tr", _link(row, REPORT), *_cells(shown, _EVENT_COLUMNS), **data)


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
    least, most = (tag("input", type="number", name=name, step="0.1") for name in ("least", "most"))
    return tag(
        "form",
        tag("span", "Grade", *boxes),
        tag("span", tag("label", "Mw from ", least), tag("label", "to ", most)),
        tag("label", "Warning ", tag("select", *options, name="code")),
        tag("label", "Event or faulty station ", tag("input", type="search", name="words")),
        id="filters",
        class_="scripted",
    )


def _figures() -> Markup:
    buttons = (
        tag("button", text, id=name)
        for name, text in (("zoom-in", "Zoom in"), ("zoom-out", "Zoom out"), ("fit", "Fit"))
    )
    hint = " Drag to move, and click an event for its report. Triangles are stations."
    the_map = tag("canvas", id="map", role="img", **{"aria-label": "Map of the mechanisms"})
    lune = tag("canvas", id="lune", role="img", **{"aria-label": "Source types on the lune"})
    return tag(
        "div", tag("div", the_map, lune, id="figures"), tag("p", *buttons, hint), class_="scripted"
    )


def _is_rejected(row: Json) -> bool:
    return "no-solution" in (row.get("warning_codes") or "").split()


def index_page(rows: Sequence[Json], stations: Sequence[Json], total: int, figures: bool) -> str:
    good, failed = ([row for row in rows if row["status"] == status] for status in ("ok", "failed"))
    parts = [tag("p", f"{len(good):,} of {total:,} events are done, and {len(failed):,} failed.")]
    if failed:
        lines = (tag("tr", _link(row, LOG), tag("td", row["cause"])) for row in failed)
        parts += [tag("h2", "Failed"), _table("failed", (_LINK, ("cause", "Cause", "")), lines)]
    if unsolved := [row for row in good if _is_rejected(row)]:
        good = [row for row in good if not _is_rejected(row)]
        shown = (row | {"time": row["time"][:19]} for row in unsolved)
        lines = (tag("tr", _link(row, REPORT), *_cells(row, _UNSOLVED_COLUMNS)) for row in shown)
        note = "No source fits these better than one would fit noise. They are not on the map."
        table = _table("unsolved", (_LINK, *_UNSOLVED_COLUMNS), lines)
        parts += [tag("h2", "No solution"), tag("p", note), table]
    parts += [tag("h2", "Solutions"), _filters(good)]
    if figures and good:
        parts.append(_figures())
    parts.append(_table("events", (_LINK, *_EVENT_COLUMNS), map(_event_line, good)))
    if stations:
        note = (
            "Each wave's shift and the amplitude ratio are medians over all events. A positive "
            "shift means that the synthetics are early, and a ratio above 1 that they are small."
        )
        table = _table("stations", _STATION_COLUMNS, map(_station_line, stations))
        parts += [tag("h2", "Stations"), tag("p", note), table]
    style, script = (
        files("gpuinv.catalog").joinpath(name).read_text("utf-8")
        for name in ("index.css", "index.js")
    )
    without_script = Markup(
        "<noscript><style>.scripted { display: none !important } "
        "tbody tr { display: table-row !important }</style></noscript>"
    )
    return page(
        "Catalog", [], without_script, *parts, style=style, script=static("beachball.js") + script
    )
