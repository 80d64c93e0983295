"""Counts the work that a kernel does, so that it can hand control back to Python in time for Ctrl-C."""

import functools
import math
from collections.abc import Callable

from sbsm_frame.core.jit import inlined
from sbsm_frame.core.threads import check_stop, interruptibly
from sbsm_frame.engine.runtime.structs import Struct

_UNHEARD_WORK = 2e7  # a call this short is not worth a thread to listen for Ctrl-C


class Meter(Struct):
    """Work is in nominal nanoseconds, from counts of nodes and terms: never from a clock."""

    spent: float
    limit: float  # another thread may lower it

    def run(self, advance: Callable[[int], int], count: int) -> None:
        """Get through `count` items. `advance(start)` is a kernel that returns the first item that it did
        not finish; it gives up once `must_pause`."""
        check_stop()
        self.set(spent=0.0, limit=_UNHEARD_WORK)
        reached = advance(0)
        while reached < count:
            self.set(limit=math.inf)
            reached = interruptibly(functools.partial(advance, reached), lambda: self.set(limit=-1.0))


@inlined
def must_pause(meter: Meter) -> bool:
    return meter.spent > meter.limit
