"""Self-contained pages. Every string is escaped, unless it is `Markup`."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files


class Markup(str):
    """Text that is HTML already."""


def static(*names: str) -> str:
    """The text of stylesheets or scripts in static/, which all pages share."""
    folder = files("gpuinv.figures") / "static"
    return "".join((folder / name).read_text("utf-8") for name in names)


def tag(name: str, /, *content: object, **attributes: str) -> Markup:
    stated = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inner = "".join(part if isinstance(part, Markup) else escape(str(part)) for part in content)
    return Markup(
        f"<{name}{stated}>"
        + ("" if name in ("img", "input") else f"{inner}</{name}>")
        + ("\n" if name in ("tr", "div", "p") else "")
    )


def image(png: bytes, description: str) -> Markup:
    # At a hundred pixels to the inch, text in a figure is about the size of the page's.
    width = round(int.from_bytes(png[16:20]) / 1.3)
    return tag(
        "img",
        src=f"data:image/png;base64,{base64.b64encode(png).decode()}",
        alt=description,
        width=str(width),
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    body = [tag("tr", *(tag("td", "" if cell is None else cell) for cell in row)) for row in rows]
    return tag(
        "div",
        tag("table", tag("tr", *(tag("th", title) for title in header)), *body),
        class_="wide",
    )


def definitions(lines: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(x for label, text in lines for x in (tag("dt", label), tag("dd", text))))


def card(title: str, *content: Markup, **attributes: str) -> Markup:
    return tag("section", tag("h2", title), *content, **{"class_": "card"} | attributes)


def page(
    title: str, header: Sequence[Markup], *content: Markup, style: str = "", script: str = ""
) -> str:
    """`header` follows the title. `style` and `script` are the program's own. No other may run."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'"
        content += (tag("script", Markup(script)),)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"{tag('title', title)}\n<style>{static('design.css', 'page.css')}{style}</style>\n"
        f"{tag('body', tag('header', tag('h1', title), *header), *content)}\n</html>\n"
    )
