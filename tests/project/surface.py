"""What programs can see of a release. Run on that release's tree, this writes the record that tests hold to.

python tests/project/surface.py tests/project/release_1_0
"""

import dataclasses
import inspect
import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import sbsm_frame
from sbsm_frame.cli import _parser


def desk():
    trades = pd.read_parquet("data/desk/trades.parquet").set_index("trade_id")
    return trades, sbsm_frame.Market.read("data/desk/market", "2026-12-18")


def desk_results():
    trades, market = desk()
    values = trades.sbsm.value(market)
    risk = trades[values["status"] != "failed"].sbsm.risk(market)
    return {"values": values[["price", "value", "currency", "status"]], "risk": risk}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def surface():
    trades, market = desk()
    crack = trades.loc[["crack-3-2-1"]]
    told = crack.sbsm.explain("crack-3-2-1", market)
    calls = {name: getattr(sbsm_frame, name) for name in sbsm_frame.__all__}
    calls = {
        name: call
        for name, call in calls.items()
        if callable(call) and not name.endswith(("Error", "Warning"))
    }
    owners = {
        "Market": market,
        "pandas": crack.sbsm,
        "dask": sbsm_frame.to_dask(crack).sbsm,
        "Explanation": told,
    }
    for owner, thing in owners.items():
        methods = [name for name in public(thing) if inspect.isfunction(getattr(type(thing), name, None))]
        calls |= {f"{owner}.{name}": getattr(thing, name) for name in methods}
    calls["Market.read"] = sbsm_frame.Market.read
    commands = _parser()._subparsers._group_actions[0].choices
    tables = "underlyings forwards futures vols correlations rates fixings holidays"
    names = {
        "package": sbsm_frame.__all__,
        "RunSummary": [field.name for field in dataclasses.fields(sbsm_frame.RunSummary)]
        + public(sbsm_frame.RunSummary),
        "value": list(crack.sbsm.value(market)),
        "risk": list(crack.sbsm.risk(market)),
        "observations": list(told.observations),
        "demo_trades": list(sbsm_frame.demo_trades(5)),
        **{owner: public(thing) for owner, thing in owners.items()},
        **{f"table {name}": list(market.table(name)) for name in tables.split()},
        **{f"sbsm {name}": sorted(command._option_string_actions) for name, command in commands.items()},
    }
    return {"calls": {name: parameters(call) for name, call in calls.items()}, "names": names}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    found = surface()
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in found[part].items())
        for part in found
    }
    (folder / "surface.json").write_text(
        "{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}\n"
    )
    for name, table in desk_results().items():
        table.to_csv(folder / f"{name}.csv", float_format="%.12g")
