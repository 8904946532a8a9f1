"""The one place that decodes the text files that people write, and reads numbers from them."""

import codecs
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuinv.errors import InputError

log = logging.getLogger("gpuinv")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(\.\d{3})+,\d+)")
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(map(ord, "−–"), 45)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
_OTHER_PAGES = ["cp1251", "cp1253", "gbk", "cp950", "cp932", "cp949"]


class UnknownFormat(InputError):
    """A file that may well be sound, in a format that gpuinv does not read."""


def is_text(content: bytes) -> bool:
    """In any encoding that has ASCII's digits and line ends."""
    start = content[:4000] if not _wide_encoding(content[:4000]) else b""
    return not re.search(rb"[\0-\x08\x0e-\x19]", start.rstrip(b"\0"))


def refuse_error_page(content: bytes, path: Path) -> None:
    """A download that failed often leaves the server's answer in the place of the file."""
    if re.match(rb"(?i)\s*(<!doctype html|<html|error \d{3}\b)", content):
        raise InputError("this is a web page or a server's error message", "Fetch it again.", path)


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


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        half = content[start::2]
        if half.count(0) > 0.9 * len(half) and 0 not in content[1 - start :: 2]:
            return encoding
    return None


def _code_page(lines: Sequence[bytes]) -> str:
    """The likeliest for lines that are not UTF-8. Digits and separators are the same in all."""
    from charset_normalizer import from_bytes

    text = b"\n".join(lines)
    strays = re.findall("[\udc80-\udcff]", text.decode(errors="surrogateescape"))
    # A few words are too little to go by, and accents between plain letters are mostly Western.
    if len(strays) < 2 or not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", text):
        return "cp1252"
    is_other_script = re.search(rb"[\x80-\xff]{4}", text)
    pages = _OTHER_PAGES if is_other_script else _LATIN_PAGES + _OTHER_PAGES
    best = from_bytes(text, cp_isolation=pages, threshold=1).best()
    return best.encoding if best else "latin-1"


def _is_utf8(content: bytes) -> bool:
    return content.decode(errors="ignore").encode() == content


def _line_of(content: bytes, code_page: str) -> str:
    if code_page == "cp1252":
        # One letter that an editor has saved in its own way may stand among UTF-8.
        mixed = content.decode(errors="surrogateescape")
        return re.sub(
            "[\udc80-\udcff]",
            lambda x: bytes([ord(x[0]) & 255]).decode(code_page, "replace"),
            mixed,
        )
    return content.decode("utf-8" if _is_utf8(content) else code_page, "replace")


def _without_nul(content: bytes, path: Path) -> bytes:
    content = content.rstrip(b"\0\x1a")
    if content.count(0) > 0.01 * len(content) + 1 or not content:
        raise InputError("this is not a text file", "Check that it is the file you meant.", path)
    if 0 in content:
        place = f"line {len(content[: content.index(0) + 1].splitlines())}"
        raise InputError("there is a NUL byte in the text", "Remove it.", path, place)
    return content


def decoded(path: Path) -> tuple[str, str | None]:
    """A file's text, with newlines for any line ends, and the code page if one was guessed."""
    content, page = read_bytes(path), None
    if encoding := _wide_encoding(content):
        text = content.decode(encoding, "replace")
    elif _is_utf8(content := _without_nul(content, path)):
        text = content.decode()
    else:
        lines = content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        page = _code_page([line for line in lines if not _is_utf8(line)])
        text = "".join(_line_of(line, page) for line in lines)
    # Files that were joined have a byte-order mark each.
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").removesuffix("\x1a"), page


def ascii_lines(path: Path) -> list[bytes]:
    """Those that are not blank, with each letter in its column, for ObsPy's readers of text."""
    lines = (re.sub(r"[^\S\t]", " ", line).rstrip() for line in read_text(path).split("\n"))
    return [line.translate(_ASCII).encode("ascii", "replace") + b"\n" for line in lines if line]


def warn_of_code_page(path: Path, code_page: str | None, kept: str) -> None:
    """A guess matters only if letters that depend on it are in the text that is `kept`."""
    if code_page and not kept.isascii():
        text = "%s is not UTF-8, and is read as %s. If a name comes out wrong, save it as UTF-8"
        log.warning(text, path, code_page)


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends."""
    return decoded(path)[0]


def xml_of(path: Path) -> bytes:
    """As UTF-8. An editor that saves a file anew leaves the old encoding in its declaration."""
    content = read_bytes(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", content)
    if content.startswith(b"<") and content.isascii() and not _wide_encoding(content):
        if not declared or declared[1].upper() == b"UTF-8":
            return content
    elif declared and not declared[1].upper().startswith(b"UTF") and not _is_utf8(content):
        return content.lstrip()
    return re.sub(r"\A\s*(<\?xml[^>]*>)?", "", read_text(path)).encode()


def plain(word: str) -> str:
    """With ASCII for the full-width characters and the dashes that other keyboards give."""
    return word.translate(_ASCII).strip()


def parse_number(word: str, what: str, path: Path, place: str) -> float:
    """A finite number, with an E or Fortran's D or Q before its exponent."""
    digits = plain(word)
    if _NUMBER.fullmatch(digits):
        value = float(re.sub("[dq]", "e", digits.lower()))
        if math.isfinite(value):
            return value
    if re.fullmatch(r"[+-]?[\d.]*,\d[\d,.]*([eEdD][+-]?\d+)?", digits):
        problem = f"{what} {word!r} has a decimal comma or a thousands separator"
        raise InputError(problem, "Write it with a decimal point and no separator.", path, place)
    if not digits:
        raise InputError(f"{what} is empty", "Fill it in.", path, place)
    raise InputError(f"{what} is {word[:40]!r}, not a finite number", "Correct it.", path, place)


def split_words(text: str, least: int = 1) -> tuple[str, ...]:
    """As Fortran reads a list: split at blanks and commas, with 3*0.5 for three values.

    What could be one number with a decimal comma or a thousands separator stays whole, to be
    refused as such, unless the line would then have fewer than the `least` words that it needs.
    """
    blocks = text.replace(";", " ").split()
    words: list[str] = []
    for block in blocks:
        inner = plain(block).strip(",")
        is_one = _DECIMAL_COMMA.fullmatch(inner) or (len(blocks) > 1 and _GROUPED.fullmatch(inner))
        words += [inner] if is_one else block.strip(",").split(",")
    if len(words) < least and len(blocks) == 1:
        words = blocks[0].strip(",").split(",")
    values: list[str] = []
    for word in words if any(words) else ():
        repeat = re.fullmatch(r"([1-9]\d?)\*([-+.\w]+)", word)
        values += [repeat[2]] * int(repeat[1]) if repeat else [word]
    # A comma between blanks leaves nothing; two commas together leave a value out.
    return tuple(word for word in values if word or ",," in text.rstrip(", \t"))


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
        # Fortran drops the E before an exponent of three digits, and reads any without it.
        word = re.sub(r"^([+-]?\d*\.\d*)([+-]\d{2,3})$", r"\1e\2", self.words[column])
        return parse_number(word, what, self.path, place)

    def is_number(self, column: int) -> bool:
        """Whether the word is there and is meant as a number, sound or not."""
        word = plain(self.words[column]) if column < len(self.words) else ""
        return re.fullmatch(r"[+-]?\.?\d[\d.,]*([eEdDqQ]?[+-]?\d+)?", word) is not None

    @property
    def starts_with_number(self) -> bool:
        return self.is_number(0)

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self.path, f"line {self.number}")


def read_lines(path: Path, least: int = 1) -> list[Line]:
    """The lines that hold something, as `split_words` splits them, without `#` and `!` comments."""
    lines = [
        Line(path, number, words)
        for number, text in enumerate(read_text(path).split("\n"), 1)
        if (words := split_words(re.split("[#!]", text)[0], least))
    ]
    if not lines:
        raise InputError("the file holds only comments and blank lines", "Fill it in.", path)
    return lines


def _numbers_in(line: Line) -> list[bool]:
    return [line.is_number(column) for column in range(len(line.words))]


def below_titles(lines: Sequence[Line]) -> list[Line]:
    """Without the titles at the top. A line that could be a damaged row stays, to be refused."""

    def is_row(line: Line) -> bool:
        numbers = _numbers_in(line)
        return 2 * sum(numbers) > len(numbers) or numbers[1:3] == [True, True]

    first = next((k for k, line in enumerate(lines) if is_row(line)), 0)
    for k, line in enumerate(lines[:first]):
        if len(line.words) == len(lines[first].words) and any(_numbers_in(line)[-2:]):
            return list(lines[k:])
    return list(lines[first:])
