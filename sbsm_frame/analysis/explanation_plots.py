"""The three charts of an explanation."""

from typing import Any

import numpy as np

from sbsm_frame.analysis.drawing import keep_legends_clear, new_axes, plain, say
from sbsm_frame.analysis.workings import Workings
from sbsm_frame.errors import InputError, quote

_FACTORS_DRAWN, _FACTORS_COUNTED, _MOST_BARS, _MOST_NAMED_LEGS = 4, 20, 12, 8
_ROUNDING = 1e-16  # as a share of scale


def plot(trade: Workings, ax: Any, figsize: tuple[float, float] | None) -> np.ndarray:
    axes = new_axes(3, 3, figsize or (13, 4)) if ax is None else np.ravel(ax)
    if len(axes) != 3:
        raise InputError(f"ax must hold three axes, not {len(axes)}")
    if ax is None:
        axes[0].figure.suptitle(plain(f"Trade {quote(trade.label)}"))
    charts = {"Factor loadings": _loadings, "Explained variance": _variance, "Convergence": _convergence}
    for own, (title, draw) in zip(axes, charts.items(), strict=True):
        own.set_title(title)
        if trade._opened.book.linear[0]:
            say(own, "a swap needs no factors")
        elif trade.factor_matrix.to_numpy().any():
            draw(own, trade)
        else:
            say(own, "nothing is left uncertain")
    keep_legends_clear(axes)
    return axes


def _loadings(ax: Any, trade: Workings) -> None:
    matrix = trade.factor_matrix.iloc[:, :_FACTORS_DRAWN]
    observations = trade.observations.loc[trade.terms["observation"]]
    places, legs = np.arange(len(matrix)), observations["leg"].to_numpy()
    names = observations["contract"].where(observations["contract"].notna(), observations["underlying"])
    breaks = np.flatnonzero(np.diff(legs)) + 1
    is_split = observations.index.has_duplicates
    is_averaged = len(breaks) + 1 < len(matrix) and not is_split
    what = "term" if is_split else "open observation"
    for order, (number, column) in enumerate(matrix.items()):
        label, width = f"factor {number}", 0.8 / matrix.shape[1]
        if is_averaged:  # a line per leg, since neighbours differ only in time
            gapped = (np.insert(np.asarray(values, float), breaks, np.nan) for values in (places, column))
            ax.plot(*gapped, marker="." if len(matrix) <= 60 else None, label=label)
        elif len(matrix) <= _MOST_BARS:
            ax.bar(places - 0.4 + (order + 0.5) * width, column, width, label=label)
        else:
            ax.plot(places, column, ".", markersize=3 if is_split else None, label=label)
    ax.set(xlabel=what, ylabel="loading of its log")
    if not is_averaged and len(matrix) <= _MOST_BARS:
        ax.set_xticks(places, map(plain, names), rotation=20, ha="right", rotation_mode="anchor")
    elif 0 < len(breaks) < _MOST_NAMED_LEGS:
        firsts, ends = np.append(0, breaks), np.append(breaks, len(matrix))
        ax.set_xticks((firsts + ends - 1) / 2, map(plain, observations["underlying"].iloc[firsts]))
        ax.set_xlabel(f"{what}s, leg by leg")
    else:
        ax.locator_params(axis="x", integer=True)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.legend(fontsize="small", loc="upper center", ncols=2)


def _variance(ax: Any, trade: Workings) -> None:
    shares = 100 * trade.explained_variance.iloc[:_FACTORS_COUNTED]
    ax.bar(shares.index, np.diff(shares, prepend=0), label="each factor")
    ax.plot(shares.index, shares, "o-", color="C1", label="cumulative")
    ax.set(xlabel="factor", ylabel="% of total variance", xlim=(0.3, max(len(shares), 3) + 0.7))
    ax.set_yticks(range(0, 101, 20))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(fontsize="small", loc="upper center", ncols=2)


def _convergence(ax: Any, trade: Workings) -> None:
    ladder = trade.convergence.dropna(subset="price").drop_duplicates(["node_count", "price"])
    if ladder.empty:
        return say(ax, "no tolerance can be met")
    floor = _ROUNDING * max(trade.scale, abs(trade.price))
    best, rougher = ladder["price"].iloc[-1], ladder.iloc[:-1]
    ax.plot(ladder["node_count"], ladder["error"].clip(lower=floor), "s--", label="estimated error")
    if len(rougher):
        distance = (rougher["price"] - best).abs().clip(lower=floor)
        ax.plot(rougher["node_count"], distance, "o-", label="distance from the tightest price")
    own = abs(trade.price - best) if np.isnan(trade.error) else trade.error
    ax.plot(
        trade.node_count, max(own, floor), "o", color="black", fillstyle="none", ms=13, label="this price"
    )
    ax.set(xscale="log", yscale="log", xlabel="nodes", ylabel="error of the price")
    most = max(ladder["node_count"].max(), trade.node_count, 1)
    steps = (1, 2, 5) if most < 300 else (1,)
    ticks = [step * 10**power for power in range(len(str(most)) + 1) for step in steps]
    ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlim(0.8, 2 * most)
    ax.legend(fontsize="small", loc="upper right")
