"""Each folder imports only those below it, at every depth, and no modules import each other in a circle."""

import ast
import graphlib
from pathlib import Path

import pytest

import sbsm_frame

PACKAGE = Path(__file__).parents[2] / "sbsm_frame"
# Per folder, its parts from the bottom up. Parts on one level do not import each other.
BOTTOM_UP = {
    "": "version,errors,limits,interrupts core engine inputs market settings valuation analysis accessor "
    "pipeline cli",
    "engine": "types,tuning,reference averaging,runtime model factorisation payoff quadrature ladders,paper "
    "adaptive greeks workspace api factor_view",
    "analysis": "drawing,products,rendering,workings charts,formatting,explanation_plots "
    "headlines,ladders,moves sections,book_plots explanation",
    "inputs": "cells trades files",
    "valuation": "context,problems legs schedules resolve execute "
    "risk,implied,scenarios,checking,opened daily",
    "market": "smiles,tables curves smile_shocks,smile_views shocks rolling snapshot,steps history",
    "market.tables": "table,kinds,built_in_calendars,contract_runs layouts "
    "loader,name_case,plausibility,shapes quoting,row_checks,sources loading",
    "pipeline": "causes,credentials,hashing,paths,shares,summary output,request,run_inputs,tally "
    "day_inputs,demo,figures,manifest,windows repeats,report,schedulers book_check,results departures runner "
    "compiling",
}


def module_of(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts)


def imported_by(file):
    """Each dotted name that a file imports, at the top or in a function."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}: imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {module_of(file): set(imported_by(file)) for file in PACKAGE.rglob("*.py")}


def own_imports(module):
    """The package's modules that this one imports."""
    for name in IMPORTS[module]:
        package, *parts = name.split(".")
        candidates = [[*parts], [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
        if package == "sbsm_frame":
            yield next(found for found in map(".".join, candidates) if found in IMPORTS)


@pytest.mark.parametrize("folder", BOTTOM_UP)
def test_imports_point_downwards(folder):
    levels = [*BOTTOM_UP[folder].split(), "__init__,__main__"]
    level = {part: height for height, parts in enumerate(levels) for part in parts.split(",")}
    prefix = f"{folder}." if folder else ""

    def part_of(module):
        return module.removeprefix(prefix).split(".")[0]

    inside = [module for module in IMPORTS if module.startswith(prefix)]
    assert {part_of(module) for module in inside} <= set(level)
    upward = [
        (module, target)
        for module in inside
        for target in own_imports(module)
        if target in inside
        and part_of(target) != part_of(module)
        and level[part_of(target)] >= level[part_of(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(own_imports(module)) for module in IMPORTS}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_engine_knows_only_arrays():
    libraries = {name.split(".")[0] for m in IMPORTS if m.startswith("engine.") for name in IMPORTS[m]}
    assert not libraries & {"pandas", "pyarrow", "datetime"}


def test_the_public_names_are_the_released_ones():
    assert set(sbsm_frame.__all__) == {
        *("Market", "run", "RunSummary", "to_dask", "demo_market", "demo_trades", "__version__"),
        *("InputError", "InputWarning", "AccuracyWarning", "historical_scenarios"),
    }
