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
        ax = desk.sbsm.plot(market, ax=plt.subplots()[1])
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
    assert line.get_ydata() == pytest.approx([0, -2 * (margrabe(**moved) - margrabe())], abs=1e-6)


def test_named_rows_move_and_currencies_stay_apart(desk, market):
    book = desk.loc[["expires-today", "euro-basket-short"]]
    euros, dollars = book.sbsm.plot(market, kind="move", names="EQ4", moves=[0, 0.1]).lines
    assert (euros.get_label(), dollars.get_label()) == ("total in EUR", "total in USD")
    assert euros.get_ydata().tolist() == [0, 0]
    assert np.diff(dollars.get_ydata()) == pytest.approx(1000 * 0.352808 * 14.172)


def test_a_move_honours_the_side_the_strip_and_the_reporting_currency(smiled):
    terms = {"option_type": "swap", "strike": 30, "underlyings": "GAS", "period": "Q1-27", "side": "sell"}
    book = pd.DataFrame([terms, terms | {"underlyings": "BRENT"}]).assign(lots=2, lot_size=500)
    ax = book.sbsm.plot(smiled, kind="move", names="GAS", moves=[0.1], reporting_currency="USD")
    forwards = book[:1].assign(strike=0).sbsm.price(smiled).item()
    assert [line.get_ydata().item() for line in ax.lines] == pytest.approx([-1000 * 0.1 * forwards * 1.16])
    assert ax.get_ylabel() == "change in value (USD)"


@pytest.mark.parametrize(("sticky", "smile"), [("strike", True), (None, True), (None, False)])
def test_a_move_honours_the_smile(sticky, smile, smiled):
    put = pd.DataFrame([{"option_type": "put", "strike": 55, "underlyings": "WTI", "expiry": "2027-03-15"}])
    (line,) = put.sbsm.plot(smiled, kind="move", moves=[-0.1], sticky=sticky, smile=smile).lines
    moved = smiled.shocked(prices=-0.1, sticky=sticky or "moneyness")
    change = put.sbsm.price(moved, smile=smile) - put.sbsm.price(smiled, smile=smile)
    assert line.get_ydata() == pytest.approx(change.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("kind", ["strike", "move"])
def test_ignored_columns_stay_unread(kind, spread):
    odd = spread.assign(barrier=80, forwards="see the confirmation")
    (line,) = odd.sbsm.plot(kind=kind, ignore_columns=["barrier", "forwards"]).lines
    assert line.get_ydata().tolist() == spread.sbsm.plot(kind=kind).lines[0].get_ydata().tolist()


def test_unlike_products_have_their_own_panels(smiled):
    strips = pd.DataFrame(
        {"underlyings": "BRENT", "period": "Q1-27", "strike": [65, 70, 75], "side": [*"BSB"]}
    )
    copper = pd.DataFrame({"underlyings": "COPPER", "expiry": "2027-06-18", "strike": [9000, 9500]})
    book = pd.concat([strips, copper, strips.assign(period="Q2-27")], ignore_index=True).assign(
        option_type="call"
    )
    first = book.sbsm.plot(smiled, title="T")
    assert [(ax.get_title(), len(ax.lines)) for ax in first.figure.axes] == [
        ("BRENT strip", 2),
        ("COPPER", 1),
    ]
    assert first.lines[1].get_label() == "call, 2027-04 to 2027-06"
    assert first.figure.get_suptitle() == "T"
    own = plt.subplots(2)[1]
    assert book.sbsm.plot(smiled, ax=own) is own
    assert own[1].lines[0].get_ydata().tolist() == book[3:5].sbsm.price(smiled).tolist()


def test_inline_rows_part_by_shape_and_size(spread):
    book = pd.concat([spread, spread.assign(weights=[[1, 1]]), spread.assign(spots=[[1.0, 0.96]])])
    assert [ax.get_title() for ax in book.sbsm.plot().figure.axes] == ["spread", "basket", "spread"]


@pytest.mark.slow
def test_no_legend_covers_data(sample, smiled, spread):
    small = plt.subplots(figsize=(4, 2))[1]
    figures = [
        sample.sbsm.plot(smiled).figure,
        sample.sbsm.plot(smiled, ax=small).figure,
        sample.sbsm.plot(smiled, kind="move", moves=[-0.1, 0, 0.1]).figure,
        spread.sbsm.explain(0).plot()[0].figure,
    ]
    assert figures[0].get_suptitle().startswith("the 9 largest of")
    for figure in figures:
        figure.canvas.draw()
        for ax in figure.axes:
            box = ax.get_legend().get_window_extent()
            paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
            assert not any(path.intersects_bbox(box, filled=False) for path in paths)
            assert not box.count_overlaps([bar.get_window_extent() for bar in ax.patches])


def test_a_second_plot_on_the_same_axes_is_in_view(spread):
    ax = spread.sbsm.plot()
    spread.assign(strike=-50.0).sbsm.plot(ax=ax)
    assert ax.get_ylim()[1] > ax.lines[1].get_ydata().item() > 40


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
