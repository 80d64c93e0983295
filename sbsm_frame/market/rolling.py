"""The passing of time with every quote held."""

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.shocks import with_rows
from sbsm_frame.market.tables import Table


def rolled_tables(curves: Curves, days: Ints) -> dict[str, Table]:
    """The tables with each name fixed at its forward on these days from today, unless it has a fixing."""
    directory, fixings = curves.directory, curves.tables["fixings"]
    ids = np.array(list(directory.ids.values()), np.int64)
    name, day = np.repeat(ids, len(days)), np.tile(days, len(ids)).astype(np.float64)
    price = (
        curves.prices.at(name, curves.prices.prompt(name, day / DAYS_PER_YEAR)).value - directory.shift[name]
    )
    due = ~np.isnan(price) & np.isnan(curves.fixings.on(name, day))
    added = {
        "underlying": np.array(directory.names, object)[name[due]],
        "date": np.datetime64(curves.today, "D") + day[due].astype(np.int64),
        "value": price[due],
    }
    return {**curves.tables, "fixings": Table(with_rows(fixings.rows, added), fixings.faults)}
