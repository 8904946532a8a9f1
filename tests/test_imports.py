"""Imports between the parts of the package flow one way, those inside functions too."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gpuinv"
# Each part may import only from those before it.
ORDER = (
    *(
        "errors",
        "files",
        "arrays",
        "interpolation",
        "memory",
        "record",
        "diagnostics",
        "cluster",
        "compiled",
        "source",
    ),
    *("formats", "job", "greens", "data", "picks", "windows", "misfit", "backends", "results"),
    *("uncertainty", "methods", "figures", "intake", "catalog", "review", "synthetic"),
    *("demo", "doctor", "notebook", "__init__", "cli", "__main__"),
)


def parts_imported(code, package):
    """The parts of gpuinv that `code`, a module of the dotted `package`, imports."""
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0] if node.level else None
            module = ".".join(filter(None, (base, node.module)))
            names += [[*module.split("."), alias.name] for alias in node.names]
    return {
        name[1] if name[1:] and name[1] in ORDER else "__init__"
        for name in names
        if name[0] == "gpuinv"
    }


def test_no_part_imports_from_a_later_one():
    backwards = []
    for path in PACKAGE.rglob("*.py"):
        inside = path.relative_to(PACKAGE).with_suffix("").parts
        assert inside[0] in ORDER, f"give {inside[0]} its place in ORDER"
        used = parts_imported(path.read_bytes(), ".".join(("gpuinv", *inside[:-1])))
        later = ORDER[ORDER.index(inside[0]) + 1 :]
        backwards += [f"{'.'.join(inside)} imports {part}" for part in later if part in used]
    assert backwards == []


@pytest.mark.parametrize(
    ("code", "parts"),
    [
        ("def f():\n    from gpuinv.cli.options import app", {"cli"}),
        ("import numpy, gpuinv.methods.scan", {"methods"}),
        ("from gpuinv import figures, scan", {"figures", "__init__"}),
        ("from ..results import store\nfrom . import base", {"results", "job"}),
    ],
)
def test_every_form_of_import_is_seen(code, parts):
    assert parts_imported(code, "gpuinv.job") == parts


def test_no_method_imports_another_but_for_a_scan():
    """`cmt3d --scan` runs a scan, and a scan has the automatic inversion choose its windows.

    Subevents are no method of their own: several have them.
    """
    folders = [path.parent for path in PACKAGE.glob("methods/*/__init__.py")]
    assert len(folders) >= 4
    for folder in folders:
        allowed = {"scan": "automatic", "automatic": None, "subevents": None}.get(
            folder.name, "scan"
        )
        others = {other.name for other in folders} - {folder.name, allowed, "subevents"}
        code = "".join(path.read_text(encoding="utf-8") for path in folder.glob("*.py"))
        assert [name for name in others if f"gpuinv.methods.{name}" in code] == []


def test_no_folder_is_too_full_to_take_in():
    for folder in (path.parent for path in PACKAGE.rglob("__init__.py")):
        assert len(list(folder.glob("[!_]*.py"))) <= 14, folder
