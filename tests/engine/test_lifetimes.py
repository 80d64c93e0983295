import gc
import weakref

import numpy as np

from sbsm_frame.engine.quadrature.axes import Level


def test_a_table_keeps_alive_what_its_rows_point_to():
    """A cache will not do: of two threads that fill it at once, one gets a result that it does not keep."""
    weights = np.ones(4)
    table, watched = Level.table_of([Level(weights=weights)]), weakref.ref(weights)
    del weights
    gc.collect()
    assert table.column("weights")[0] == watched().ctypes.data
