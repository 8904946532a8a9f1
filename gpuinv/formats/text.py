"""The one place that decodes the text files that people write, and reads numbers from them."""

import codecs
import math
import re
from dataclasses import dataclass
from pathlib import Path

from gpuinv.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_bytes(path: Path) -> bytes:
    """A file's content, which is not empty."""
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Name a file in it." if isinstance(error, IsADirectoryError) else "Check the path."
        raise InputError(f"cannot be read ({reason})", remedy, path) from error
    if not content:
        raise InputError("the file is empty", "Fetch or write it again, or remove it.", path)
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        half = content[start::2]
        if half.count(0) > 0.9 * len(half) and 0 not in content[1 - start :: 2]:
            return encoding
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32 text with any line ends, as a string with newlines."""
    content = read_bytes(path)
    encoding = _encoding(content)
    if encoding == "utf-8-sig" and 0 in content:
        raise InputError("this is not a text file", "Check that it is the file you meant.", path)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"byte 0x{content[error.start]:02x} is not Unicode text"
        raise InputError(problem, "Save the file as UTF-8.", path, f"line {line}") from error
    return re.sub(r"\r+\n?", "\n", text).removesuffix("\x1a")


def parse_number(word: str, what: str, path: Path, place: str) -> float:
    """A finite number, with an E or Fortran's D before its exponent."""
    plain = word.strip().replace("−", "-")
    if _NUMBER.fullmatch(plain):
        value = float(plain.lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    if re.fullmatch(r"[+-]?[\d.]*,\d[\d,.]*([eE][+-]?\d+)?", plain):
        problem = f"{what} {word!r} has a decimal comma or a thousands separator"
        raise InputError(problem, "Write it with a decimal point and no separator.", path, place)
    raise InputError(f"{what} is {word[:40]!r}, not a finite number", "Correct it.", path, place)


@dataclass(frozen=True)
class Line:
    """The words of one line, and where it stands."""

    path: Path
    number: int
    words: tuple[str, ...]

    def value(self, column: int, what: str) -> float:
        if column >= len(self.words):
            raise self.error(f"{what} is missing", "Complete the line; is the file cut short?")
        place = f"line {self.number}, column {column + 1}"
        return parse_number(self.words[column], what, self.path, place)

    @property
    def starts_with_number(self) -> bool:
        return re.match(r"[+\-−]?\.?\d[\d.,]*([eEdD][+-]?\d+)?$", self.words[0]) is not None

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self.path, f"line {self.number}")


def read_lines(path: Path) -> list[Line]:
    """The lines that hold something, split at white space, without `#` comments."""
    lines = [
        Line(path, number, words)
        for number, text in enumerate(read_text(path).split("\n"), 1)
        if (words := tuple(text.partition("#")[0].split()))
    ]
    if not lines:
        raise InputError("the file holds only comments and blank lines", "Fill it in.", path)
    return lines
