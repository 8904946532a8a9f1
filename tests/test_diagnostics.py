"""The codes that the package gives are those that it lists."""

import ast
import re
from pathlib import Path

import pytest

from gpuinv.diagnostics import REJECTION_CODES, WARNING_CODES

PACKAGE = Path(__file__).parents[1] / "gpuinv"
LISTED = {"warning": set(WARNING_CODES), "rejection": set(REJECTION_CODES)}
# Each takes a code first, or by name. A leading dot marks a method;
# the logger's `.warning` takes none.
CALLS = {"warning": "warning", ".warn": "warning", ".reject": "rejection", "Fault": "rejection"}
CALLS |= {"StationFault": "warning"}


def codes_in(source):
    """Pairs of a list's name and a code. Where a code is passed on in a variable, the list is not
    known: the name is None, for all of the module's texts that might be a code."""
    nodes = list(ast.walk(ast.parse(source)))
    codes, passes_codes_on = set(), False
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name = re.sub(r".*\.", ".", ast.unparse(call.func))
        given = [*call.args, *(one.value for one in call.keywords if one.arg == "code")]
        if name in CALLS and given and isinstance(given[0], ast.Constant):
            codes.add((CALLS[name], given[0].value))
        elif name in CALLS and given:
            passes_codes_on = True
    if passes_codes_on:
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        known = LISTED["warning"] | LISTED["rejection"]
        codes |= {
            (None, x) for x in texts if x in known or re.fullmatch(r"[a-z]+(-[a-z]+)+", str(x))
        }
    return codes


@pytest.fixture(scope="module")
def used():
    paths = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "diagnostics.py"]
    return set().union(*(codes_in(path.read_bytes()) for path in paths))


def test_every_code_that_is_used_is_listed(used):
    either = LISTED["warning"] | LISTED["rejection"]
    assert {(kind, code) for kind, code in used if code not in LISTED.get(kind, either)} == set()


@pytest.mark.parametrize("kind", LISTED)
def test_every_code_that_is_listed_is_used(used, kind):
    assert LISTED[kind] - {code for own, code in used if own in (kind, None)} == set()


@pytest.mark.parametrize(
    ("source", "codes"),
    [
        ("self.diagnostics.warn('a', text); log.warning('b')", {("warning", "a")}),
        ("warning('a', text); Fault('b', text)", {("warning", "a"), ("rejection", "b")}),
        ("StationFault(station=name, code='a')", {("warning", "a")}),
        (
            "code = 'a-b' if x else 'noisy'; d.reject(code, 'some words')",
            {(None, "a-b"), (None, "noisy")},
        ),
    ],
)
def test_every_way_to_give_a_code_is_seen(source, codes):
    assert codes_in(source) == codes
