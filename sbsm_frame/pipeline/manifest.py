"""run.json: what was run on what, and what came of it."""

from __future__ import annotations

import json
import math
import platform
import sys
from typing import Any

from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.run_inputs import Inputs
from sbsm_frame.pipeline.summary import RunSummary
from sbsm_frame.version import __version__

_LIBRARIES = ("numpy", "pandas", "pyarrow", "numba", "dask", "holidays")


def _finite(total: float) -> float | None:
    return total if math.isfinite(total) else None


def _by_currency(totals: dict[str, float]) -> dict[str, float | None]:
    return {name: _finite(total) for name, total in totals.items()}


def manifest_text(
    summary: RunSummary,
    inputs: Inputs,
    fingerprints: dict[str, Any],
    options: dict[str, Any],
    timings: dict[str, float],
    outputs: set[str],
) -> str:
    used = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    manifest = {
        "format_version": layout.FORMAT_VERSION,
        "package": layout.PACKAGE,
        "package_version": __version__,
        "valuation_date": summary.valuation_date,
        "settings": inputs.settings.as_json(),
        "options": options,
        "inputs": fingerprints,
        "outputs": sorted(outputs),
        "rows": summary.rows,
        "counts": summary.counts,
        "totals": _by_currency(summary.totals),
        **({} if summary.grand_total is None else {"grand_total": _finite(summary.grand_total)}),
        **({"pnl": _by_currency(summary.pnl), "pnl_counts": summary.pnl_counts} if summary.since else {}),
        **({"var": _by_currency(summary.var), "not_in_var": summary.not_in_var} if options["var"] else {}),
        "warnings": summary.warnings,
        "unread_columns": inputs.unread_columns,
        "timings": {name: round(seconds, 3) for name, seconds in timings.items()},
        "environment": {"python": platform.python_version(), "machine": platform.machine(), **used},
    }
    return json.dumps(manifest, indent=2, allow_nan=False) + "\n"
