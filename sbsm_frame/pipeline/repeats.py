"""Finding repeated trade ids across a whole book, in eight bytes a trade."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sbsm_frame.errors import quote
from sbsm_frame.inputs.trades import REPEATS_ARE_KEPT, trade_ids
from sbsm_frame.pipeline.hashing import Hashes, hash_rows
from sbsm_frame.pipeline.run_inputs import Inputs
from sbsm_frame.pipeline.windows import PART_ROWS

_EXAMPLES = 3


def hash_ids(ids: pa.Array | None) -> Hashes:
    """One hash for each id that is given."""
    given = pa.array([], pa.string()) if ids is None else ids.drop_null()
    return hash_rows([given], len(given))


def repeated_id_notes(hashes: list[Hashes], inputs: Inputs) -> list[str]:
    """A note on the ids that occur more than once, if any do. Empties `hashes`."""
    ordered = np.concatenate(hashes)
    hashes.clear()
    ordered.sort()
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeats):
        return []
    examples: list[str] = []
    for ids in map(trade_ids, inputs.source.batches(PART_ROWS)):  # hashes cannot be turned back into ids
        found = hash_ids(ids)
        is_repeated = repeats[np.searchsorted(repeats, found).clip(max=len(repeats) - 1)] == found
        if ids is not None and is_repeated.any():
            examples = ids.drop_null().filter(pa.array(is_repeated)).unique()[:_EXAMPLES].to_pylist()
            break
    shown = ", ".join(map(quote, examples))
    return [f"trades: trade_id is repeated, such as {shown} (repeats: {len(repeats):,}). {REPEATS_ARE_KEPT}"]
