"""Each layer imports only those below it."""

import ast
from pathlib import Path

import sbsm_frame

PACKAGE = Path(__file__).parents[2] / "sbsm_frame"
BOTTOM_UP = [
    {"version", "errors", "limits", "jit"},
    {"engine"},
    {"cells"},
    {"trades"},
    {"files"},
    {"market"},
    {"settings"},
    {"valuation"},
    {"analysis"},
    {"accessor"},
    {"pipeline"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(BOTTOM_UP) for name in names}


def imports():
    """Each file's layer, the file, and each dotted name that it imports, at the top or in a function."""
    for file in PACKAGE.rglob("*.py"):
        module = file.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = [*module[: -getattr(node, "level", 0)], getattr(node, "module", None)]
                for alias in node.names:
                    yield module[1], file.name, ".".join(filter(None, [*base, alias.name])).split(".")


def test_imports_point_downwards():
    upward = [
        (layer, file, name)
        for layer, file, name in imports()
        if name[0] == "sbsm_frame"
        and (target := name[1] if name[1:] and name[1] in LEVEL else "__init__") != layer
        and LEVEL[target] >= LEVEL[layer]
    ]
    assert upward == []


def test_the_engine_knows_only_arrays():
    assert not {name[0] for layer, _, name in imports() if layer == "engine"} & {
        "pandas",
        "pyarrow",
        "datetime",
    }


def test_the_public_names_are_the_released_ones():
    assert set(sbsm_frame.__all__) == {
        *("Market", "run", "RunSummary", "to_dask", "demo_market", "demo_trades", "__version__"),
        *("InputError", "InputWarning", "AccuracyWarning"),
    }
