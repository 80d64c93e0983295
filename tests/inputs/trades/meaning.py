from dataclasses import fields

import numpy as np

from sbsm_frame.inputs.cells import Lists
from sbsm_frame.inputs.trades import parse, trade_ids


def meaning(data):
    """All that a table of trades says, in a form that can be compared."""
    book, ids = parse(data), trade_ids(data)
    said = {"ids": ids and ids.to_pylist(), "faults": book.faults.messages(len(book)).to_pylist()}
    said["currency"] = book.currency.objects().tolist()
    for field in fields(book):
        column = getattr(book, field.name)
        if isinstance(column, Lists):
            start, values = column.ragged()
            values = np.array(book.names)[values] if field.name == "underlyings" else values
            said[field.name] = start.tolist(), values.tolist()
        elif isinstance(column, np.ndarray):
            said[field.name] = list(map(repr, column.tolist()))
    return said
