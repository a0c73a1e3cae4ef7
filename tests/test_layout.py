"""The rules of docs/development.md for who may import whom."""

import ast
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import sktime_cvm

PACKAGE = Path(sktime_cvm.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
FOUNDATIONS = ["_kernels", "_laws", "_input", "_signal", "_base"]
JOBS = ["_one_change", "_segmentation", "_monitoring", "_many_series"]
# Where the statistics of a job begin. So does any file with a compiled kernel.
ENTRIES = "_one_change.paper", "_segmentation.search"


@cache
def imports(module):
    """Our modules by their dotted names, and other packages by their top names."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            found.add(node.module.partition(".")[0])
        elif isinstance(node, ast.ImportFrom):
            names = [node.module] if node.module else [a.name for a in node.names]
            for name in names:
                target = ".".join([*module.split(".")[: -node.level], name])
                found.add(target if target in MODULES else f"{target}.__init__")
    return found


def all_imports(module):
    own = imports(module)
    return own.union(*(all_imports(other) for other in own & MODULES.keys()))


def folder(module):
    return module.partition(".")[0]


@pytest.mark.parametrize(
    "module", [m for m in MODULES if folder(m) in FOUNDATIONS + JOBS]
)
def test_imports_point_down_and_statistics_take_arrays(module):
    home = folder(module)
    if home in JOBS:
        allowed = {*FOUNDATIONS, "_one_change", home}
        if module in ("_many_series.all_changes", "_many_series.screening"):
            allowed.add("_segmentation")
        on_arrays = module in ENTRIES or "@kernel" in MODULES[module].read_text("utf-8")
    else:
        allowed = set(FOUNDATIONS[: FOUNDATIONS.index(home) + 1])
        on_arrays = home in ("_kernels", "_laws", "_signal")
    assert {folder(other) for other in imports(module) & MODULES.keys()} <= allowed
    assert "sktime_cvm" not in imports(module)
    if on_arrays:
        assert not all_imports(module) & {"pandas", "sktime", "sklearn"}


def test_every_folder_has_a_place_and_no_two_files_share_a_name():
    public = {"__init__", "datasets", "power", "model_selection", "forecasting"}
    assert set(map(folder, MODULES)) <= {*FOUNDATIONS, *JOBS, *public}
    names = Counter(path.stem.strip("_") for path in MODULES.values())
    assert [name for name, count in names.items() if count > 1] == ["init"]


def test_the_tests_mirror_the_tree():
    def folders(root):
        return {
            tuple(name.lstrip("_") for name in path.parent.relative_to(root).parts)
            for path in root.rglob("__init__.py")
        }

    source, tests = folders(PACKAGE), folders(Path(__file__).parent)
    assert {parts for parts in source if len(parts) == 1} <= tests <= source
