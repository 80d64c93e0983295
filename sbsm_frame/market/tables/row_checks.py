"""The steps that a table's rows go through.

What makes a table itself untrustworthy is refused: conflicting duplicates, a correlation outside [-1, 1], a
bad date, a row that belongs to nobody. A bad number is set aside with its owner's other rows, so that it
fails only the trades that need them.
"""

import numpy as np

from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import LISTED_ITEMS, InputError, listed, quote
from sbsm_frame.inputs.cells import Date, times
from sbsm_frame.inputs.cells.numbers import LIKE_A_PERCENTAGE
from sbsm_frame.limits import CORRELATION_NOISE
from sbsm_frame.market.tables.contract_runs import is_unbroken
from sbsm_frame.market.tables.kinds import ATM_DELTA
from sbsm_frame.market.tables.layouts import SMILE_POINTS, SMILE_SPREADS
from sbsm_frame.market.tables.loader import Loader

_STRAY_MARKS = ".,;:*'\"`"
_SAME_NUMBER = 1e-12  # relative; the two halves of a computed matrix differ by rounding
_COMPANIONS = ("rr25", "bf25"), ("bf25", "rr25"), ("rr10", "bf10"), ("bf10", "rr10"), ("rr10", "rr25")


def keep_day(loader: Loader) -> None:
    """Drop blank rows, other days' history and fixings from the future."""
    rows = loader.rows
    rows = loader.rows = rows[rows.notna().any(axis=1) | rows.index.isin(loader.unreadable.row)]
    if "as_of" in loader.found.position and len(rows):
        loader.refuse(loader.faults_in("as_of", required=True))
        days = rows["as_of"]
        if not (days == loader.today).any():
            raise InputError(
                f"{loader.name} table: no rows have as_of {loader.valuation_date}, the valuation date; "
                f"its history runs from {times.show(days.min())} to {times.show(days.max())}"
            )
        rows = rows[days == loader.today]
    if loader.name == "fixings":  # a blank value is a day without a fixing, as on a holiday
        blank = rows["value"].isna() & ~rows.index.isin(loader.unreadable.row)
        rows = rows[~(rows["date"] > loader.today) & ~blank]
    loader.rows = rows


def date_the_pillars(loader: Loader) -> None:
    """A tenor serves where there is no date. Dates that lie behind are probably those of a history."""
    point = loader.rules.point[0]
    dates = loader.rows[point]
    label = loader.found.aliased.get(point, point)
    # A vol under `expiry` may just have run out, and an overnight rate may stand at today.
    if loader.name == "vols":
        behind = (dates.max() if "expir" in label.casefold() else dates.min()) <= loader.today
    else:
        behind = loader.name == "rates" and dates.min() < loader.today
    if behind:
        loader.note(
            f"column {quote(label)} is read as the dates that the quotes run to, but starts on "
            f"{times.show(dates.min())}, which is not after the valuation date. If it holds the days on "
            "which they were quoted, rename it as_of"
        )
    if "tenor" in loader.found.position:
        faults = loader.faults_in("tenor")
        undated = np.isin(faults.row, dates.index[dates.isna()])
        loader.refuse(Faults.at(faults.row[undated], "tenor", faults.cause[undated]))
        loader.rows = loader.rows.assign(**{point: dates.fillna(loader.rows["tenor"])})


def check_cells(loader: Loader) -> None:
    keys = {*loader.rules.owner, *loader.rules.point}.difference(SMILE_POINTS)
    fatal = []
    for column in loader.rules.columns:
        field = loader.fields[column]
        # A contract that has stopped trading has no price; a trade that reads a blank one fails then.
        faults = loader.faults_in(column, field.required and column != "price")
        if column in keys or isinstance(field.kind, Date):
            fatal.append(faults)
        elif len(faults):
            loader.set_aside.append(faults)
            _doubt_unit(loader, column, faults)
    loader.refuse(Faults.join(fatal))
    loader.rows = loader.rows[loader.rules.columns]


def _doubt_unit(loader: Loader, column: str, faults: Faults) -> None:
    """A column has one unit: if half its cells are plainly in per cent, the small ones probably are too."""
    plainly = [LIKE_A_PERCENTAGE in cause for cause in faults.cause]
    rows, owner = loader.rows, loader.rules.owner[0]
    if not any(plainly):
        return
    quoted = rows[rows[column].abs() > 0]
    passed = quoted[~quoted[owner].isin(rows.loc[faults.row, owner])]
    if len(passed) and sum(plainly) >= max(len(quoted), 2):
        shown = [f"{quote(name)} at {100 * value:g}%" for name, value in passed[[owner, column]].to_numpy()]
        loader.note(
            f"the whole column {column} may be in per cent, but a decimal is expected, which puts "
            f"{listed(shown)}. If so, divide the column by 100"
        )


def check_spellings(loader: Loader) -> None:
    """One row under `us` or `WTI.` would otherwise drop out of its calendar or curve unseen."""
    owner = loader.rules.owner[0]
    usual: dict[str, str] = {}
    for name in loader.rows[owner].value_counts().index:
        twin = usual.setdefault(name.casefold().strip(_STRAY_MARKS), name)
        if twin.casefold() != name.casefold():
            loader.note(f"{quote(name)} and {quote(twin)} are taken as two names")
        elif twin != name and loader.name in ("holidays", "futures"):  # the others follow `underlyings`
            names = loader.rows[owner]
            loader.rows = loader.rows.assign(**{owner: names.mask(names == name, twin)})


def check_correlations(loader: Loader) -> None:
    a, b, value = (loader.rows[column] for column in ("underlying_a", "underlying_b", "correlation"))
    outside = value.abs() > 1 + CORRELATION_NOISE
    loader.refuse(loader.at(outside, "correlation", lambda row: f"{value[row]:.10g} is outside [-1, 1]"))
    wrong = (a == b) & (value < 1 - CORRELATION_NOISE)
    loader.refuse(
        loader.at(wrong, "correlation", lambda row: f"is {value[row]:.10g}, but must be 1 with itself")
    )
    ordered = {"underlying_a": a.where(a < b, b), "underlying_b": b.where(a < b, a)}
    loader.rows = loader.rows.assign(**ordered, correlation=value.clip(-1, 1))[a != b]


def check_smiles(loader: Loader) -> None:
    if loader.found.position.keys().isdisjoint((*SMILE_POINTS, *SMILE_SPREADS)):
        return
    rows = loader.rows
    flat = rows["expiry"].isna()  # a flat vol may say that it is at the money
    rows = loader.rows = rows.assign(
        delta=rows["delta"].mask(flat & (rows["delta"] == ATM_DELTA)),
        moneyness=rows["moneyness"].mask(flat & (rows["moneyness"] == 1)),
    )
    given = rows[[*SMILE_POINTS, *SMILE_SPREADS]].notna()
    forms = given[list(SMILE_POINTS)].sum(axis=1) + given[list(SMILE_SPREADS)].any(axis=1)
    faults = [
        (forms > 1, "vol", "is placed twice: give one of strike, moneyness, delta, or rr25 with bf25"),
        (flat & (forms > 0), "expiry", "is blank, but a smile's quote needs one"),
        (rows["moneyness"] == 0, "moneyness", "is 0, but it means strike / forward"),
        *((given[one] & ~given[other], other, f"is blank, but {one} is given") for one, other in _COMPANIONS),
    ]
    for rr, bf in ("rr25", "bf25"), ("rr10", "bf10"):
        cause = f"with {bf}, leaves a wing without a positive vol: write one vol point as 0.01 or 1%"
        faults.append((rows["vol"] + rows[bf] <= rows[rr].abs() / 2, rr, cause))
    loader.set_aside += [loader.at(*fault) for fault in faults]


def tell_contracts_apart(loader: Loader) -> None:
    """Two months of an unbroken run that share a name each get their last trade date added to it.

    The run is then beyond doubt, so only a trade that uses the name fails.
    """
    rows = loader.rows
    if not rows["contract"].duplicated().any():
        return
    distinct = rows.drop_duplicates(["underlying", "contract", "last_trade_date"])
    for _, run in distinct.groupby("underlying"):
        shared = run["contract"][run["contract"].duplicated()]
        if len(shared) and is_unbroken(times.as_dates(np.unique(run["last_trade_date"]))):
            twins = rows[rows["contract"].isin(shared)]
            dated = twins["contract"] + " (" + twins["last_trade_date"].map(times.show).astype(object) + ")"
            loader.rows = loader.rows.assign(contract=dated.combine_first(loader.rows["contract"]))
            for name, choices in dated.groupby(twins["contract"]):
                meant = " or ".join(map(quote, choices.unique()))
                loader.ambiguous[str(name)] = f"the futures table has {quote(name)} twice: write {meant}"


def drop_repeats(loader: Loader) -> None:
    rows = loader.rows
    keys = ["contract"] if loader.name == "futures" else [*loader.rules.owner, *loader.rules.point]
    repeated = rows.duplicated(keys)
    if not repeated.any():
        return
    first, faulty = loader.first_alike(keys), Faults.join(loader.set_aside).row
    comparable = repeated & ~first.index.isin(faulty) & ~first.isin(faulty)
    conflicts = []
    for column in rows.columns.difference(keys):
        own = rows[column]
        other = own.loc[first].set_axis(own.index)
        same = (own == other) | (own.isna() & other.isna())
        if own.dtype != object:
            same |= (own - other).abs() <= _SAME_NUMBER * own.abs()
        places = np.flatnonzero(comparable & ~same)
        causes = [
            f"is {loader.show(column, own.iat[i])}, but a duplicate in {loader.where(first.iat[i])} has "
            f"{loader.show(column, other.iat[i])}: remove one of the conflicting rows"
            for i in places[:LISTED_ITEMS]
        ]
        causes += ["conflicts with a duplicate"] * (len(places) - len(causes))
        conflicts.append(Faults.at(own.index[places].to_numpy(np.int64), column, causes))
    loader.refuse(Faults.join(conflicts))
    loader.rows = rows[~repeated]


def check_contracts(loader: Loader) -> None:
    first, contracts = loader.first_alike(["underlying", "last_trade_date"]), loader.rows["contract"]
    loader.set_aside.append(
        loader.at(
            first != first.index,
            "last_trade_date",
            lambda row: f"is also that of {quote(contracts[first[row]])}: which is first?",
        )
    )


def check_flat_or_curve(loader: Loader) -> None:
    owner, point = loader.rules.owner[0], loader.rules.point[0]
    undated = loader.rows[point].isna() & loader.rows.duplicated(owner, keep=False)
    cause = "is blank, which means flat, but there are dated rows too: give one or the other"
    loader.set_aside.append(loader.at(undated, point, cause))
