import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sbsm_frame import InputError, InputWarning


def margrabe(spots=(100, 96), vols=(0.2, 0.1), correlation=0.5):
    deviation = np.sqrt(vols[0] ** 2 + vols[1] ** 2 - 2 * correlation * vols[0] * vols[1])
    d = np.log(spots[0] / spots[1]) / deviation + deviation / 2
    return np.exp(-0.05) * (spots[0] * norm.cdf(d) - spots[1] * norm.cdf(d - deviation))


def test_a_line_per_structure_and_type_in_order_of_strike(spread):
    calls = spread.iloc[[0] * 3].assign(strike=[4.0, 0.0, 2.0])
    frame = pd.concat(
        [calls, calls.assign(option_type="put"), calls.assign(correlation=0.9)], ignore_index=True
    )
    own = plt.subplots()[1]
    assert frame.sbsm.plot(ax=own, title="T", linewidth=3, tol=1e-8) is own
    assert [line.get_label() for line in own.lines] == [
        "call, 2 legs, 1y (row 0)",
        "put, 2 legs, 1y",
        "call, 2 legs, 1y (row 6)",
    ]
    assert own.lines[0].get_xdata().tolist() == [0, 2, 4]
    assert own.lines[0].get_ydata() == pytest.approx([8.5132252, 7.5423239, 6.6530651], abs=2e-6)
    assert (own.get_title(), own.lines[0].get_linewidth()) == ("T", 3)


def test_a_crowded_book_says_what_is_left_out(desk, market):
    with pytest.warns(InputWarning, match="8 of 30 rows"):
        ax = desk.sbsm.plot(market)
    assert len(ax.lines) == 10
    assert "10 longest of 21" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("correlation", [0.5, [[1, 0.5], [0.5, 1]]])
@pytest.mark.parametrize(
    ("shock", "moved"),
    [
        ("prices", {"spots": (110, 105.6)}),
        ("vols", {"vols": (0.3, 0.2)}),
        ("correlations", {"correlation": 0.6}),
        ("rates", {}),
    ],
)
def test_inline_rows_move(shock, moved, correlation, spread):
    frame = spread.assign(quantity=-2, correlation=[correlation])
    (line,) = frame.sbsm.plot(kind="move", shock=shock, moves=[0.1, 0], tol=1e-9).lines
    assert line.get_ydata() == pytest.approx([-2 * margrabe(), -2 * margrabe(**moved)], abs=1e-6)


def test_named_rows_move_and_currencies_stay_apart(desk, market):
    book = desk.loc[["expires-today", "euro-basket-short"]]
    euros, dollars = book.sbsm.plot(market, kind="move", names="EQ4", moves=[0, 0.1]).lines
    assert (euros.get_label(), dollars.get_label()) == ("total in EUR", "total in USD")
    assert euros.get_ydata() == pytest.approx([-200 * 10.94656637] * 2, abs=0.03)
    assert np.diff(dollars.get_ydata()) == pytest.approx(1000 * 0.352808 * 14.172)


def test_a_move_that_breaks_a_trade_leaves_a_gap(spread):
    frame = pd.concat([spread, spread.assign(vols=0.5)])
    with pytest.warns(InputWarning, match="at -0.15, row 0: vols"):
        (line,) = frame.sbsm.plot(kind="move", shock="vols", moves=[-0.15, 0]).lines
    assert np.isnan(line.get_ydata()).tolist() == [True, False]


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "bar"},
        {"moves": [0.1]},
        *(
            {"kind": "move", key: value}
            for key, value in [("shock", "x"), ("moves", []), ("moves", "x"), ("names", "WTI")]
        ),
    ],
)
def test_bad_arguments(options, spread):
    with pytest.raises(InputError):
        spread.sbsm.plot(**options)


def test_nothing_to_plot(spread):
    for frame in (spread.iloc[:0], spread.assign(vols=20)):
        with pytest.raises(InputError, match="nothing to plot"):
            frame.sbsm.plot()
