import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.trades import PER_OPTION, group, parse, to_arrow, trade_ids
from tests.inputs.trades.meaning import meaning

TERMS = {"option_type": "call", "strike": 2.0, "expiry": 1.0}
SPREAD = {
    **TERMS,
    "weights": [1, -1],
    "spots": [100, 96],
    "vols": [0.2, 0.1],
    "correlation": 0.5,
    "rate": 0.1,
}
NAMED = {**TERMS, "underlyings": "WTI"}
SCHEDULE = {"average_start": 0.5, "average_frequency": "daily"}
TODAY = dt.date(2026, 12, 18)

FAULTS = [
    (SPREAD, {"option_type": "straddle"}, "option_type", "not one of"),
    (SPREAD, {"option_type": None}, "option_type", "required"),
    (SPREAD, {"strike": np.nan}, "strike", "required"),
    (SPREAD, {"strike": True}, "strike", "not a number"),
    (SPREAD, {"expiry": 46477}, "expiry", "serial"),
    (SPREAD, {"expiry": "03/04/2027"}, "expiry", "ambiguous"),
    (SPREAD, {"quantity": "nan"}, "quantity", "not a number"),
    (SPREAD, {"quantity": np.inf}, "quantity", "finite"),
    (SPREAD, {"weights": None}, "weights", "2 legs"),
    (SPREAD, {"weights": 1}, "weights", "one per leg"),
    (SPREAD, {"weights": []}, "weights", "empty"),
    (SPREAD, {"vols": [0.2]}, "vols", "has 1 value, but spots has 2"),
    (SPREAD, {"vols": [20, 10]}, "vols", "write 0.2"),
    (SPREAD, {"vols": -0.2}, "vols", "negative"),
    (SPREAD, {"vols": None}, "vols", "required"),
    (SPREAD, {"rate": 5}, "rate", "write 0.05"),
    (SPREAD, {"rate": None}, "rate", "required"),
    (SPREAD, {"dividend_yields": [3, 0]}, "dividend_yields", "percentage"),
    (SPREAD, {"correlation": None}, "correlation", "required"),
    (SPREAD, {"correlation": 1.01}, "correlation", "outside"),
    (SPREAD, {"correlation": [0.5, 0.5]}, "correlation", "2 by 2"),
    (SPREAD, {"correlation": [[1, 0.5], [0.4, 1]]}, "correlation", "symmetric"),
    (SPREAD, {"correlation": [[0.04, 0.01], [0.01, 0.01]]}, "correlation", "diagonal"),
    (SPREAD, {"forwards": [100, 96]}, "forwards", "as well as spots"),
    (SPREAD, {"spots": None}, "underlyings", "missing"),
    (SPREAD, {"currency": "#N/A"}, "currency", "spreadsheet error"),
    (SPREAD, {"observation_dates": [0.5, 1.5]}, "observation_dates", "after expiry"),
    (SPREAD, {"observation_dates": [0.5]}, "observation_dates", "one per leg"),
    (SPREAD, {"fixing_dates": np.linspace(0, 1, 5001)}, "fixing_dates", "10,000"),
    (NAMED, {"rate": 0.1}, "rate", "one or the other"),
    (NAMED, {"underlyings": ["A"] * 1001}, "underlyings", "1,000"),
    (NAMED, {"underlyings": [True]}, "underlyings", "not a name"),
    (NAMED, {"payment_date": 0.9}, "payment_date", "before expiry"),
    (NAMED, {"payment_date": "2027-12-17"}, "payment_date", "before expiry"),
    (NAMED, {"fixing_dates": [1.1, "2027-01-04"]}, "fixing_dates", "after expiry"),
    (NAMED, {"fixing_dates": [0.1, "2027-12-19"]}, "fixing_dates", "after expiry"),
    (NAMED, {"fixing_dates": []}, "fixing_dates", "empty"),
    (NAMED, {"fixing_dates": [1], **SCHEDULE}, "fixing_dates", "as well as a schedule"),
    (NAMED, {"fixing_dates": [1], "observation_dates": [1]}, "observation_dates", "combined"),
    (NAMED, {"fixing_weights": [1]}, "fixing_weights", "without"),
    (NAMED, {"fixing_dates": [0.5, 1], "fixing_weights": [1]}, "fixing_weights", "has 2"),
    (NAMED, {"fixing_dates": [0.5, 1], "fixing_weights": [1, -1]}, "fixing_weights", "more than zero"),
    (NAMED, {"average_start": 0.5}, "average_frequency", "missing"),
    (NAMED, {"average_frequency": "daily"}, "average_start", "missing"),
    (NAMED, {**SCHEDULE, "average_frequency": "hourly"}, "average_frequency", "not one of"),
    (NAMED, {**SCHEDULE, "average_end": 0.4}, "average_start", "after average_end"),
    (NAMED, {**SCHEDULE, "average_end": 1.1}, "average_end", "after expiry"),
    (NAMED, {**SCHEDULE, "average_start": 1.1}, "average_start", "after expiry"),
    (NAMED, {"strike_type": "floating"}, "strike_type", "needs an average"),
    (NAMED, {"pricing_days": "all"}, "pricing_days", "not one of"),
]


@pytest.mark.parametrize(("base", "change", "column", "cause"), FAULTS)
def test_a_bad_row_fails_alone_with_its_column_and_cause(base, change, column, cause):
    frame = pd.DataFrame([SPREAD, base | change, NAMED], dtype=object)
    for data in (frame, to_arrow(frame)):
        book = parse(data, TODAY)
        assert (book.faults.row.tolist(), book.faults.column.tolist()) == ([1], [column])
        assert cause in book.faults.cause[0] or data is not frame
        assert (group(book).structure[1] >= 0) == (column in PER_OPTION)


def test_every_fault_of_a_row_is_reported():
    book = parse(pd.DataFrame([NAMED, SPREAD | {"strike": "x", "vols": 20, "payment_date": 0.5}]))
    assert book.faults.column.tolist() == ["strike", "vols", "payment_date"]
    assert book.faults.messages(2).to_pylist()[0] == ""
    assert book.faults.messages(2).to_pylist()[1].startswith("strike: 'x' is not a number; vols: 20")
    assert book.take(np.array([1, 0, 1])).faults.row.tolist() == [0, 0, 0, 2, 2, 2]


def test_defaults_and_clean_up():
    noisy = np.array([[1, 0.3], [0.3 + 2e-7, 1 - 1e-7]])
    rows = [
        SPREAD | {"option_type": " Binary Put", "vols": 0.2, "currency": "usd", "correlation": noisy},
        NAMED | SCHEDULE | {"option_type": "P", "quantity": -2, "pricing_days": "Common", "fixing_dates": []},
        NAMED
        | {"fixing_dates": ["2027-01-04", 1 + 1e-15], "fixing_weights": [1, 3], "strike_type": "FLOATING"},
    ]
    book = parse(pd.DataFrame(rows))
    assert not len(book.faults)
    assert book.option_type.tolist() == [3, 1, 0]
    assert book.quantity.tolist() == [1, -2, 1]
    np.testing.assert_array_equal(book.average_end, [np.nan, 1, np.nan])
    assert book.vols.spread(book.legs, -1).tolist() == [0.2, 0.2, -1, -1]
    assert book.weights.spread(book.legs, 1).tolist() == [1, -1, 1, 1]
    assert book.fixing_weights.ragged()[1].tolist() == [0.25, 0.75]
    assert book.correlation.ragged()[1] == pytest.approx([1, 0.3000001, 0.3000001, 1], abs=1e-15)
    assert book.currency.objects().tolist() == ["USD", None, None]
    assert book.dated_columns()["fixing_dates"].tolist() == book.floating.tolist() == [False, False, True]
    assert book.common_days.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"option_type": "category", "strike": "category", "expiry": "category"}),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"quantity": "float32", "strike": "float32"}),
        lambda frame: frame.rename(columns=lambda name: f" {name.replace('_', ' ').title()} "),
        lambda frame: frame.rename(columns={"quantity": "qty", "underlyings": "underlying"}),
        lambda frame: frame.set_axis([0] * len(frame)),
        lambda frame: pd.read_csv("data/desk/trades.csv"),
        lambda frame: pd.read_csv("data/desk/trades.csv", dtype=str, keep_default_na=False),
        lambda frame: pd.read_parquet("data/desk/trades.parquet", dtype_backend="pyarrow"),
        to_arrow,
    ],
)
def test_any_dtype_or_spelling_gives_the_same_book(convert):
    frame = pd.read_parquet("data/desk/trades.parquet")
    assert meaning(convert(frame)) == meaning(frame)


def test_the_frame_is_not_changed():
    matrix = np.array([[1 - 1e-7, 0.3], [0.3, 1]])
    frame = pd.DataFrame([SPREAD | {"correlation": matrix, "fixing_dates": [1.0], "fixing_weights": [2.0]}])
    before = repr(frame.to_dict())
    parse(frame)
    assert repr(frame.to_dict()) == before


@pytest.mark.parametrize("empty", [pd.DataFrame([SPREAD]).iloc[:0], pd.DataFrame(columns=list(SPREAD))])
def test_no_rows(empty):
    for data in (empty, to_arrow(empty)):
        book = parse(data)
        assert len(book) == len(book.faults) == len(group(book).first) == 0


def test_faults_of_the_whole_frame():
    frame = pd.DataFrame([SPREAD])
    with pytest.raises(InputError, match=r"missing required column strike \(is 'strke' meant"):
        parse(frame.rename(columns={"strike": "strke"}))
    for twin in ("strike", "Strike "):
        with pytest.raises(InputError, match="both mean strike"):
            parse(pd.concat([frame, frame["strike"].rename(twin)], axis=1))
    unknown_twins = pd.concat([frame, pd.DataFrame([[1, 2, 3]], columns=["desk", "desk", 0])], axis=1)
    assert meaning(unknown_twins) == meaning(frame)


@pytest.mark.parametrize("label", ["quantty", "notional", "dividends", "dividend_yeild", "vol", "rate (%)"])
def test_a_near_miss_is_noted(label):
    (note,) = parse(pd.DataFrame([SPREAD | {label: 1, "desk": "oil", "price": 1, "trade_date": 0}])).notes
    assert repr(label) in note


def test_a_remark_column_yields_to_a_proper_one():
    for row, remark in ((NAMED, {"spot": "n/a"}), (SPREAD, {"underlying": "oil spread"})):
        frame = pd.DataFrame([row | remark])
        assert meaning(frame) == meaning(pd.DataFrame([row]))
        assert "is ignored in rows" in parse(frame).notes[0]


def test_ids():
    frame = pd.DataFrame([NAMED] * 5).assign(trade_id=["001", None, 7, None, "NA"])
    assert trade_ids(frame).to_pylist() == ["001", None, "7", None, "NA"]
    assert parse(frame).notes == ()
    assert "'001'" in parse(frame.iloc[[0, 1, 0]]).notes[0]


def test_groups_differ_in_every_column_but_the_option_terms():
    same = [
        {},
        {"strike": 5},
        {"option_type": "put"},
        {"quantity": 2},
        {"payment_date": 2},
        {"spots": "100|96"},
    ]
    other = [
        *[{"expiry": 2}, {"rate": 0.2}, {"weights": [1, -2]}, {"spots": [100, np.nextafter(96, 0)]}],
        *[{"vols": 0.2}, {"correlation": 0.4}, {"shifts": 1}, {"dividend_yields": 0.1}, {"currency": "EUR"}],
        *[
            {"spots": None, "forwards": [100, 96]},
            {"observation_dates": [1, 0.5]},
            {"fixing_dates": [0.5, 1]},
        ],
        *[{"fixing_dates": [0.5, 1], "fixing_weights": [1, 2]}, SCHEDULE, SCHEDULE | {"average_start": 0.4}],
        *[SCHEDULE | {"average_end": 0.9}, SCHEDULE | {"average_frequency": "weekly"}],
        *[SCHEDULE | {"pricing_days": "common"}, SCHEDULE | {"strike_type": "floating"}],
    ]
    rows = [SPREAD | change for change in same + other] + [NAMED, NAMED | {"underlyings": "BRENT"}]
    structure, first = group(parse(pd.DataFrame(rows)))
    assert structure.tolist() == [0] * len(same) + list(range(1, len(other) + 3))
    assert first.tolist() == [0, *range(len(same), len(rows))]


def test_to_arrow_keeps_clean_lists_typed_and_mixed_ones_exact():
    frame = pd.DataFrame([SPREAD, SPREAD | {"vols": 1 / 3, "expiry": dt.date(2027, 1, 4), "note": {1, 2}}])
    table = to_arrow(frame)
    assert pa.types.is_list(table["weights"].type)
    assert meaning(table) == meaning(frame)
