"""Which options share a pivot, and what that costs them. Each answer depends on that option alone."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import clearance
from sbsm_frame.engine.pivots import Pivots
from sbsm_frame.engine.simd import LANES, store
from sbsm_frame.engine.strikes import Tile
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.workspace import Workspace

_WIDEST_SPACING = 0.8
_FARTHEST_SHARED = 4.0  # beyond it a price is small, and keeps its digits better at its own strike


@inlined
def lattice_spacings(w: Workspace) -> tuple[float, float]:
    """For calls and puts, and for binaries. The first term that their series leave out grows with the
    boundary's variance, and with the fifth and the fourth power of the spacing."""
    room = w.job.tol / min(w.model.kept + 1e-12, 1.0)
    spacing = min(1.7 * (room / w.plan.slope) ** 0.2, _WIDEST_SPACING) if w.plan.slope > 0.0 else 0.0
    return spacing, min(2.0 * math.sqrt(math.sqrt(room)), spacing)


@inlined
def safe_spacing(w: Workspace, place: int, spacing: float) -> float:
    """A series holds no further than where roots appear or merge."""
    tile = w.tile
    if not (tile.slope[place] > 0.0 and abs(tile.root[place]) < _FARTHEST_SHARED):
        return 0.0
    most = 0.4 * clearance(w.nodes.central, tile.strike[place]) / tile.slope[place]
    return spacing if spacing < most else 0.5 * spacing if 0.5 * spacing < most else 0.0


@inlined
def _same_pivot(tile: Tile, pivots: Pivots, one: int, other: int) -> bool:
    if pivots.strike[one] != pivots.strike[other] or pivots.root[one] != pivots.root[other]:
        return False
    both_share = (pivots.spacing[one] > 0.0) == (pivots.spacing[other] > 0.0)
    return both_share & (tile.put[one] == tile.put[other]) & (tile.binary[one] == tile.binary[other])


@inlined
def join_pivot(tile: Tile, pivots: Pivots, place: int, room: int) -> bool:
    """False if the option needs a new pivot, and there is no room for one."""
    pivot = pivots.count - 1
    while pivot >= 0 and not _same_pivot(tile, pivots, place, pivots.leader[pivot]):
        pivot -= 1
    if pivot < 0:
        if pivots.count == room:
            return False
        pivot, pivots.count = pivots.count, pivots.count + 1
        pivots.leader[pivot], pivots.sharpest[pivot] = place, 0.0
        store(pivots.gained, pivot * LANES, 0.0)
    pivots.pivot_of[place] = pivot
    return True


@device
def list_live_pivots(tile: Tile, pivots: Pivots, live: int) -> None:
    pivots.live_count = 0
    for pivot in range(pivots.count):
        pivots.is_live[pivot] = 0
    for entry in range(live):
        pivot = pivots.pivot_of[tile.live[entry]]
        pivots.live[pivots.live_count] = pivot
        pivots.live_count += 1 - pivots.is_live[pivot]
        pivots.is_live[pivot] = 1


@inlined
def series_error(tile: Tile, pivots: Pivots, place: int) -> float:
    """Of cutting an option's Taylor series short: judged by its last two terms, and by any node at which the
    curve is so flat that the series holds over a far shorter range of strikes."""
    if not pivots.spacing[place]:
        return 0.0
    pivot, root, weights = pivots.pivot_of[place], tile.root[place], at(pivots.for_value, place * LANES)
    gained, gap = at(pivots.gained, pivot * LANES), tile.strike[place] - pivots.strike[place]
    ratio = abs(root - pivots.root[place]) * (
        0.6 + 0.15 * abs(root) + abs(tile.bend[place] / tile.slope[place])
    )
    trend = ratio * (abs(gained[4] * weights[4]) + ratio * abs(gained[3] * weights[3]))
    return trend + 0.3 * pivots.sharpest[pivot] * abs(weights[4] * gap)
