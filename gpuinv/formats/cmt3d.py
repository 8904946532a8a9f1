"""CMT3D's files: INVERSION.PAR, FLEXWIN's windows, and CMTSOLUTIONs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuinv.errors import InputError
from gpuinv.formats.catalogs.times import clock_time
from gpuinv.formats.text import Line, parse_number, read_text, split_words
from gpuinv.source.geography import wrapped_longitude
from gpuinv.source.tensors import ELEMENTS

_VALUES_BY_LINE = {2: (1, 2), 3: (3, 3), 5: (1, 2), 6: (7, 8), 7: (1, 1), 8: (3, 3), 9: (1, 1)}
_PROSE = re.compile(r"(?!(t|f|true|false|nan|inf)\.?$)([^\W\d]|[(<])", re.IGNORECASE)
_HYPOCENTRE = re.compile(r"\s*(\D*?)\s*(\d{4}\s.*)")
_CMT_ORDER = ("time shift", "half duration", "latitude", "longitude", "depth", *ELEMENTS)
PARAMETER_COUNTS = (6, 7, 9, 10, 11)
CMT_KEYS = (
    "mrr",
    "mtt",
    "mpp",
    "mrt",
    "mrp",
    "mtp",
    "depth",
    "longitude",
    "latitude",
    "time shift",
    "half duration",
)


@dataclass(frozen=True)
class Parameters:
    """Steps are in degrees (km in global coordinates), km and dyne cm.

    `component_weights` follow the file: Z, T, R. `distance_powers` are of Pnl, Rayleigh and Love.
    `correlation_power` may follow them in the file, where CMT3D itself reads no further.
    """

    path: Path
    start_file: str
    new_file: str
    count: int
    global_coordinates: bool
    location_step: float
    depth_step: float
    moment_step: float
    windows_file: str
    weighs: bool
    reads_weights: bool
    component_weights: dict[str, float]
    azimuth_power: float
    distance_powers: tuple[float, ...]
    correlation_power: float
    station_corrections: bool
    zero_trace: bool
    double_couple: bool
    damping: float
    writes_synthetics: bool


@dataclass(frozen=True)
class Pair:
    """A recording, its synthetic, and each window's start and end in SAC time, and weight."""

    data: Path
    synthetic: Path
    windows: list[tuple[float, float, float]]
    lines: list[Line]


def _lines(path: Path) -> list[Line]:
    """Without the comments after `--`, `!` or `#`."""
    texts = (re.split(r"(?:^|\s)(?:--\s|--$|!|#)", text)[0] for text in read_text(path).split("\n"))
    return [Line(path, k, (text.strip(),)) for k, text in enumerate(texts, 1) if text.strip()]


def _split(line: Line, least: int, most: int) -> Line:
    """As Fortran reads it: a slash ends the values, and so does prose once there are enough."""
    words = split_words(re.split("--|/", line.words[0])[0], least)
    prose = (k for k, word in enumerate(words) if k >= least and _PROSE.match(word))
    words = words[: next(prose, None)]
    if len(words) > most:
        raise line.error(
            f"{len(words)} values, where at most {most} belong", "Is a line missing above?"
        )
    return Line(line.path, line.number, words)


def _file_name(line: Line) -> str:
    quoted = re.fullmatch(r"""(['"])(.*)\1""", line.words[0])
    return quoted[2] if quoted else line.words[0]


def _logical(line: Line, column: int, what: str, default: bool | None = None) -> bool:
    word = line.words[column].lower().strip(".") if column < len(line.words) else None
    if word is None and default is not None:
        return default
    if word not in ("t", "true", "f", "false"):
        raise line.error(f"{what} is not .true. or .false.", "Correct it; is a line missing above?")
    return word[0] == "t"


def _weight_factors(line: Line) -> list[float]:
    """Three weights, four powers, and the correlation's power, which is 0 if it is absent."""
    factors = [line.value(k, "a weight") for k in range(7)]
    if min(factors[:3]) < 0 or max(map(abs, factors[3:])) > 10:
        raise line.error("a weight is negative, or a power beyond ±10", "Correct it.")
    power = line.value(7, "the correlation's power") if len(line.words) > 7 else 0.0
    if not 0 <= power <= 10:
        raise line.error("the correlation's power is not between 0 and 10", "Correct it.")
    return [*factors, power]


def read_parameters(path: Path) -> Parameters:
    lines = _lines(path)
    if len(lines) < 10:
        raise InputError(
            f"INVERSION.PAR has ten lines, and this has {len(lines)}", "Complete it.", path
        )
    count, steps, weighs, weights, corrects, constraints, writes = (
        _split(lines[k], least, most) for k, (least, most) in _VALUES_BY_LINE.items()
    )
    if count.value(0, "npar") not in PARAMETER_COUNTS:
        raise count.error("npar is not 6, 7, 9, 10 or 11", "Correct it.")
    sizes = [steps.value(k, name) for k, name in enumerate(("dlocation", "ddepth", "dmoment"))]
    if not all(sizes):
        raise steps.error("a step is zero", "Give those that the derivatives were made with.")
    factors = _weight_factors(weights)
    if (damping := constraints.value(2, "the damping")) < 0:
        raise constraints.error("the damping is negative", "Give 0 or more.")
    return Parameters(
        path=path,
        start_file=_file_name(lines[0]),
        new_file=_file_name(lines[1]),
        count=int(count.value(0, "npar")),
        global_coordinates=_logical(count, 1, "global_coord", False),
        location_step=sizes[0],
        depth_step=sizes[1],
        moment_step=sizes[2],
        windows_file=_file_name(lines[4]),
        weighs=_logical(weighs, 0, "weigh_data_files"),
        reads_weights=_logical(weighs, 1, "read_weight", False),
        component_weights=dict(zip("ZTR", factors[:3], strict=True)),
        azimuth_power=factors[3],
        distance_powers=tuple(factors[4:7]),
        correlation_power=factors[7],
        station_corrections=_logical(corrects, 0, "station_correction"),
        zero_trace=_logical(constraints, 0, "zero_trace"),
        double_couple=_logical(constraints, 1, "double_couple"),
        damping=damping,
        writes_synthetics=_logical(writes, 0, "write_new_syn"),
    )


def read_windows(path: Path, folder: Path, with_weights: bool) -> list[Pair]:
    """File names are relative to `folder`. A weight is the fourth column, after an unused shift."""
    lines = iter(_lines(path))

    def take(what: str) -> Line:
        if not (line := next(lines, None)):
            raise InputError(f"the file ends where {what} should be", "Is it cut short?", path)
        return line

    def counted(what: str) -> range:
        line = _split(take(what), 1, 1)
        if not (count := line.value(0, what)).is_integer() or not 0 <= count < 1e6:
            raise line.error(f"{what} is {count:g}", "Correct it.")
        return range(int(count))

    pairs = []
    for _ in counted("the number of files"):
        names = [
            folder / _file_name(take(what)) for what in ("a recording's name", "a synthetic's name")
        ]
        own = [_split(take("a window"), 2, 6) for _ in counted("the number of windows")]
        windows = []
        for line in own:
            start, end = line.value(0, "the start"), line.value(1, "the end")
            windows.append((start, end, line.value(3, "the weight") if with_weights else 1))
            if end <= start or windows[-1][2] < 0:
                raise line.error(
                    "the window ends before it starts, or its weight is negative", "Correct it."
                )
        pairs.append(Pair(names[0], names[1], windows, own))
    if extra := next(lines, None):
        raise extra.error("more files follow than the first line announces", "Correct the number.")
    return pairs


def _entry(text: str, key: str) -> re.Match[str] | None:
    return re.search(rf"(?im)^[ \t]*{key}[ \t]*:[ \t]*(\S+)", text)


def read_cmt_values(path: Path) -> dict[str, float]:
    """The CMT_KEYS, in the file's units: dyne cm, km, degrees and s."""
    text, values = read_text(path), {}
    for key in CMT_KEYS:
        if not (found := _entry(text, key)):
            raise InputError(f"there is no line for {key}", "Give a whole CMTSOLUTION.", path)
        values[key] = parse_number(
            found[1], key, path, f"line {text.count(chr(10), 0, found.end()) + 1}"
        )
    return values


def with_cmt_values(text: str, values: Mapping[str, float]) -> str:
    """A CMTSOLUTION's text with other values, and all else as it was."""
    for key, value in values.items():
        found = _entry(text, key)
        assert found
        label = found[0].partition(":")[0].strip() + ":"
        number = f"{value + 0.0:.9E}" if key in CMT_KEYS[:6] else f"{value:.6f}"
        text = f"{text[: found.start()]}{label:<15}{number:>17}{text[found.end() :]}"
    return text.rstrip("\n") + "\n"


def _plain_hypocentre(line: Line) -> str:
    if not (found := _HYPOCENTRE.fullmatch(line.words[0])):
        remedy = "Write the agency, date, time, latitude, longitude, depth, mb and Ms."
        raise line.error("this is not a CMTSOLUTION's first line", remedy)
    line = Line(line.path, line.number, split_words(found[2]))
    year, month, day, hour, minute = (int(line.value(k, "the time")) for k in range(5))
    try:
        t = clock_time(year, month, day, hour, minute, line.value(5, "the second"))
    except (ValueError, OverflowError) as error:
        raise line.error(f"the time is wrong: {error}", "Correct it.") from None
    latitude, longitude, depth = (line.value(k, "the hypocentre") for k in (6, 7, 8))
    sizes = [line.value(k, "a magnitude") if line.is_number(k) else 0 for k in (9, 10)]
    values = " ".join(map(str, (latitude, wrapped_longitude(longitude), depth, *sizes)))
    return f" PDE {t:%Y %m %d %H %M %S}.{t.microsecond // 1000:03} {values}"


def _plain_values(lines: Sequence[Line], name: Line) -> list[str]:
    """By their labels if all are the usual ones, and else by their order, as SPECFEM reads them."""
    if len(lines) != len(_CMT_ORDER):
        problem = f"{len(lines)} values follow the event's name, where {len(_CMT_ORDER)} belong"
        raise name.error(problem, "Give a whole CMTSOLUTION.")
    parts = [line.words[0].rpartition(":") for line in lines]
    labels = [" ".join(label.lower().split()) for label, _, _ in parts]
    keys = labels if set(labels) == set(_CMT_ORDER) else _CMT_ORDER
    values = {
        key: Line(line.path, line.number, tuple(text.split())).value(0, key)
        for key, line, (_, _, text) in zip(keys, lines, parts, strict=True)
    }
    if not any(values[key] for key in ELEMENTS):
        raise name.error("the event's tensor is zero", "Give it in dyne cm.")
    values["longitude"] = wrapped_longitude(values["longitude"])
    return [f"{key}: {values[key]!r}" for key in _CMT_ORDER]


def plain_cmtsolution(path: Path) -> bytes:
    """In the one layout that ObsPy reads rightly. It would date a second 60 to 1970."""
    lines = _lines(path)
    starts = [
        k - 1 for k, line in enumerate(lines) if k and re.match("(?i)event.name", line.words[0])
    ]
    if not starts:
        problem = "no event name follows a hypocentre's line"
        raise InputError(problem, "Give a whole CMTSOLUTION.", path)
    written = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        first, name, *values = lines[start : max(end, start + 2)]
        label = "_".join(name.words[0][len("event name") :].lstrip(" \t:").split()) or "event"
        written += [_plain_hypocentre(first), f"event name: {label}", *_plain_values(values, name)]
    return "\n".join([*written, ""]).encode()
