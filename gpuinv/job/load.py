"""Reading a job file, with changes from the command line, and explaining what is wrong in it."""

import copy
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gpuinv.errors import InputError
from gpuinv.files import printable
from gpuinv.formats.text import decoded, warn_of_code_page
from gpuinv.job.base import Toml
from gpuinv.job.schema import Job

Model = TypeVar("Model", bound=BaseModel)
_UNION_TAGS = ("<list>", "<range>", "<entry>", "<file>")


def read_toml(path: Path) -> Toml:
    text, code_page = decoded(path)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r" \(at (line (\d+), column \d+|end of document)\)", str(error))
        line = text.split("\n")[int(at[2]) - 1] if at and at[2] else ""
        if re.search(r"=\s*[+-]?\d+,\d", line):
            remedy = "That looks like a decimal comma: write a point."
        elif "\\" in line:
            remedy = "Write paths with / or between single quotes."
        else:
            remedy = 'A job is TOML: key = value, with text in "plain quotes".'
        problem = str(error).removesuffix(at[0] if at else "")
        raise InputError(problem, remedy, path, at[1] if at else None) from error
    warn_of_code_page(path, code_page, str(tables))
    return tables


def parse_settings(settings: Iterable[str]) -> Toml:
    """`section.key=TOML_VALUE` strings as a mapping. A bare word is taken as text."""
    parsed = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        remedy = "Write section.key=VALUE with a TOML value, as in search.depths_km=[5,10]."
        place = f"--set {setting}"
        if not equals or not value:
            raise InputError("no value is given", remedy, place=place)
        try:
            parsed[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError as error:
            if not re.fullmatch(r"[^\d\[{\"'+-][^\n]*", value):
                raise InputError("the value is not TOML", remedy, place=place) from error
            parsed[key] = value
    return parsed


def _assign(tables: Toml, dotted: str, value: Any, path: Path) -> None:
    table = tables
    names = dotted.split(".")
    for depth, name in enumerate(names, 1):
        key = next((key for key in table if key.lower() == name.lower()), name)
        if depth == len(names):
            table[key] = printable(value) if isinstance(value, str) else value
        elif not isinstance(table := table.setdefault(key, {}), dict):
            raise InputError(f"{name} is not a table", "Set it as a whole.", path, dotted)


def with_changes(tables: Toml, changes: Mapping[str, Any], path: Path) -> Toml:
    """A copy of parsed TOML in which each dotted key has its new value."""
    tables = copy.deepcopy(tables)
    for dotted, value in changes.items():
        _assign(tables, dotted, copy.deepcopy(value), path)
    return tables


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def _keys_beside(model: type[BaseModel], location: Iterable[Any]) -> list[str]:
    for name in location:
        if name in model.model_fields:
            model = next(iter(_models_in(model.model_fields[name].annotation)), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _explain(error: ErrorDetails, model: type[BaseModel], path: Path | None) -> InputError:
    location = [part for part in error["loc"] if part not in _UNION_TAGS]
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if error["type"] == "extra_forbidden":
        known = _keys_beside(model, location[:-1])
        near = difflib.get_close_matches(str(location[-1]), known, n=1, cutoff=0.5)
        remedy = f"Did you mean {near[0]}?" if near else f"The keys here are {', '.join(known)}."
        return InputError("unknown key", remedy, path, place)
    if error["type"] == "missing":
        return InputError("this is required", "Add it.", path, place)
    problem = error["msg"].removeprefix("Value error, ").replace("a valid tuple", "a [list]")
    problem = re.sub(r"a valid dictionary.*", "a table", problem).replace("Tuple", "the list")
    if not isinstance(error["input"], dict):
        given = str(error["input"])[:60]
        problem += (
            f" (it is the text {given!r})"
            if isinstance(error["input"], str)
            else f" (it is {given})"
        )
    remedy = "Correct it; docs/job.md describes every key."
    if error["type"] == "tuple_type" and isinstance(error["input"], int | float):
        remedy = f"For one value, write [{error['input']}]."
    if error["type"] == "too_long":
        remedy = "Is there a decimal comma in it? Write a point."
    return InputError(problem[0].lower() + problem[1:], remedy, path, place)


def checked(model: type[Model], tables: Any, path: Path | None) -> Model:
    """Parsed TOML as a section, or an InputError that says what is wrong with it."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise _explain(first, model, path) from None


def make_job(tables: Toml, path: Path, changes: Mapping[str, Any] | None = None) -> Job:
    """Check parsed TOML, after `changes` to it, as the job of the file `path`."""
    return checked(Job, with_changes(tables, changes or {}, path), path).located_at(path)


def load_job(path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Job:
    """Read a job file. `changes` maps dotted keys to values, as in `{"search.source": "dc"}`."""
    return make_job(read_toml(Path(path)), Path(path), changes)
