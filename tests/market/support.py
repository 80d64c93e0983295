import pandas as pd

from sbsm_frame import Market
from sbsm_frame.errors import collected

TODAY = "2026-12-18"


def frame(header, *rows):
    return pd.DataFrame(rows, columns=header.split())


OIL = frame(
    "contract last_trade_date price",
    ("F7", "2026-12-21", 66.0),
    ("G7", "2027-01-20", 65.0),
    ("H7", "2027-02-22", 63.0),
    ("J7", "2027-03-22", 61.0),
    ("K7", "2027-04-20", 60.0),
).assign(underlying="WTI")


def oil(calendar=None, today=TODAY, **tables):
    usual = {
        "underlyings": frame("underlying currency calendar", ("WTI", "USD", calendar)),
        "futures": OIL,
        "vols": frame("underlying vol", ("WTI", 0.3)),
        "rates": frame("currency rate", ("USD", 0.0)),
    }
    return Market(today, **usual | tables)


def doubts(**tables):
    """The warnings on loading that market."""
    with collected() as notes:
        oil(**tables)
    return list(notes)
