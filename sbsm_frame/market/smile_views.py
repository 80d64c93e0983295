"""A market's smiles for people: the quotes beside the fit, a vol at any strike, and a chart."""

from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import InputError, printable, quote, warn
from sbsm_frame.inputs.cells import Number, Time, read_scalars, times
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.curves.segments import NO_PROBLEM, not_positive
from sbsm_frame.market.smiles import black_vol
from sbsm_frame.market.tables.kinds import Pillar

_MOST_DRAWN = 8  # expiries
_DRAWN_POINTS = 121
_OVERHANG = 0.1  # of the range of the quotes' log strikes


def smile_table(curves: Curves, names: list[int] | None = None) -> pd.DataFrame:
    vols, directory, rows = curves.vols, curves.directory, []
    for name in vols.surfaces if names is None else names:
        surface, quotes = vols.surfaces[name]
        for pillar, expiry in enumerate(vols.expiries[one] for one in quotes):
            if expiry.points:
                curves.surfaces.warn_of_miss(name, pillar)
                strikes = curves.strikes_of(name, expiry)
                date = np.datetime64(curves.today) + int(expiry.day)
                found = sorted(zip(strikes, expiry.points.vol, surface.fitted_vols(pillar), strict=True))
                rows += [(directory.names[name], date, *row) for row in found]
    for problem in vols.unusable:
        warn(problem.text)
    table = pd.DataFrame(rows, columns=["underlying", "expiry", "strike", "vol", "fitted_vol"])
    return table.astype({"expiry": "datetime64[s]", "strike": float, "vol": float, "fitted_vol": float})


def model_vol(curves: Curves, name: Any, expiry: Any, strike: Any) -> float | Floats:
    directory, prices, vols = curves.directory, curves.prices, curves.vols
    own = np.array([_find(curves, name)])
    kind = Pillar(curves.today) if isinstance(expiry, str) and expiry[-1:].isalpha() else Time()
    coded, strikes = _read("expiry", [expiry], kind), _read("strike", list(np.ravel(strike)), Number())
    years = times.years(coded, curves.today)
    if not years[0] > 0:
        raise InputError(f"expiry: {quote(expiry)} is not after the valuation date")
    own, time = prices.option_source(own, years * times.DAYS_PER_YEAR)
    segment = prices.locate(own, time)
    if (problem := prices.segments.problem[segment[0]]) != NO_PROBLEM:
        raise InputError(prices.problems[problem].text)
    driver, forward = int(prices.segments.driver[segment[0]]), prices.shifted_forward(segment, time).value[0]
    if years[0] > vols.sound_until[driver]:
        raise InputError(vols.problem(driver).text)
    shifted = strikes + directory.shift[driver]
    if forward <= 0:
        raise InputError(not_positive(directory.show(driver), directory.shift[driver]).text)
    if (shifted <= 0).any():
        raise InputError("strike: a Black vol needs a strike, plus any shift, above 0")
    smile = curves.surfaces.smile(driver, years[0])
    found = black_vol(smile, vols.deviation(driver, years[0]), years[0], np.log(shifted / forward))
    return found.reshape(np.shape(strike)) if np.ndim(strike) else float(found[0])


def plot_smile(curves: Curves, name: Any, ax: Any) -> Any:
    import matplotlib.pyplot as plt

    asked = _find(curves, name)
    owner = int(curves.vols.surface_of[asked])
    if not owner:
        raise InputError(f"the market has no smile for {quote(name)}")
    expiries = list(smile_table(curves, [owner]).groupby("expiry"))
    drawn = np.unique(np.rint(np.linspace(0, len(expiries) - 1, _MOST_DRAWN)).astype(int))
    ax = plt.subplots(figsize=(8, 4.5), layout="constrained")[1] if ax is None else ax
    shift, shown = curves.directory.shift[owner], curves.directory.names[owner]
    for place, colour in zip(drawn, plt.get_cmap("viridis")(np.linspace(0, 0.85, len(drawn))), strict=True):
        date, quotes = expiries[place]
        ax.plot(quotes["strike"], quotes["vol"], "o", color=colour, markersize=3.5)
        if quotes["strike"].notna().all():
            low, high = np.log(quotes["strike"].iloc[[0, -1]] + shift)
            strikes = (
                np.exp(low + (high - low) * np.linspace(-_OVERHANG, 1 + _OVERHANG, _DRAWN_POINTS)) - shift
            )
            ax.plot(strikes, model_vol(curves, shown, date, strikes), color=colour, label=f"{date:%Y-%m-%d}")
    some = f", {len(drawn)} of {len(expiries)} expiries" if len(drawn) < len(expiries) else ""
    ax.set_title(f"{printable(shown)}: quotes and fit{some}", parse_math=False)
    ax.set(xlabel="strike", ylabel="Black vol")
    ax.legend(title="expiry", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _find(curves: Curves, name: Any) -> int:
    found = curves.directory.find(str(name).strip())
    if found == UNKNOWN:
        raise InputError(curves.directory.why_unknown(str(name).strip()).text)
    return found


def _read(what: str, cells: list[Any], kind: Any) -> Floats:
    values, bad, causes = read_scalars(cells, kind)
    if np.isnan(values).any():
        raise InputError(f"{what}: {causes[0] if len(bad) else 'is missing'}")
    return values
