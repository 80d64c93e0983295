"""What a shock does to the rows of smiles: tilting and bending them, and holding them as forwards move."""

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.common import days_from
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.smiles import Direction, spread_changes
from sbsm_frame.market.tables.layouts import SMILE_SPREADS


def reshaped(curves: Curves, direction: Direction, size: Floats) -> pd.DataFrame:
    """The rows of `curves` with each smile moved by the size at its first row."""
    rows, columns = curves.tables["vols"].rows, ["vol", *SMILE_SPREADS]
    numbers = rows[columns].to_numpy(float, copy=True)
    for expiry in curves.vols.expiries:
        if expiry.points and expiry.points.spreads:
            numbers[expiry.rows] += size[expiry.rows[0]] * spread_changes(direction)
        elif expiry.points:
            numbers[expiry.rows, 0] += size[expiry.rows[0]] * expiry.points.vol_changes(direction)
    return rows.assign(**dict(zip(columns, numbers.T, strict=True)))


def at_same_moneyness(before: Curves, after: Curves) -> pd.DataFrame:
    """The rows of `before`, with strikes moved as their forwards have."""
    rows = before.tables["vols"].rows
    struck = np.flatnonzero(rows["strike"].notna())
    if not len(struck):
        return rows
    name = np.array([before.directory.ids.get(text, UNKNOWN) for text in rows["underlying"].iloc[struck]])
    day, shift = days_from(before.today, rows["expiry"])[struck], before.directory.shift[name]
    old, new = (curves.prices.under_options(name, day).value for curves in (before, after))
    strike, moves = rows["strike"].to_numpy(float, copy=True), (old > 0) & (new > 0) & (old != new)
    strike[struck[moves]] = (strike[struck] + shift)[moves] * new[moves] / old[moves] - shift[moves]
    return rows.assign(strike=strike)


def at_same_strikes(before: Curves, after: Curves) -> pd.DataFrame:
    """The rows of `before`, with the smiles whose forwards have moved written out by strike."""
    rows, vols = before.tables["vols"].rows, before.vols
    name = np.array([before.directory.ids[factor] for factor in vols.quotes.factors], np.int64)
    old, new = (
        curves.prices.under_options(name, np.array(vols.quotes.days)).value for curves in (before, after)
    )
    template, dropped, strikes, moved_vols = [], [], [], []
    for quote in np.flatnonzero((old > 0) & (old != new)).tolist():
        if (expiry := vols.expiries[quote]).points:
            template += [expiry.rows[0]] * len(expiry.points.vol)
            dropped += expiry.rows
            strikes += before.strikes_of(int(name[quote]), expiry).tolist()
            moved_vols += expiry.points.vol.tolist()
    if not template:
        return rows
    struck = rows.iloc[template][["underlying", "expiry"]].assign(strike=strikes, vol=moved_vols)
    whole = pd.concat(
        [rows.drop(rows.index[dropped]), struck.reindex(columns=rows.columns).astype(rows.dtypes)]
    )
    return whole.sort_values(["underlying", "expiry", "strike"], kind="stable", ignore_index=True)


def own_rows(curves: Curves, contract: int) -> pd.DataFrame:
    """Rows under a contract's name that say what its underlying's say of it."""
    vols, name = curves.vols, curves.directory.names[contract]
    if not vols.surface_of[contract]:
        return pd.DataFrame({"underlying": [name], "vol": [vols.curves[contract].pieces[0].vol]})
    day = float(curves.directory.option_day[contract])
    for quote in vols.surfaces[vols.surface_of[contract]].quotes:
        if vols.expiries[quote].day == day:
            return curves.tables["vols"].rows.iloc[vols.expiries[quote].rows].assign(underlying=name)
    day = day if day > 0 else max(float(curves.directory.last_trade_day[contract]), 1.0)
    places, found = vols.surfaces[vols.surface_of[contract]].surface.sampled(day / DAYS_PER_YEAR)
    date = np.datetime64(curves.today) + int(day)
    return pd.DataFrame({"underlying": name, "expiry": date, "moneyness": np.exp(places), "vol": found})
