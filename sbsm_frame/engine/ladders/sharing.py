"""Which options share a centre, and what that costs them. Each answer depends on that option alone."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.ladders.centres import Centres
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import MOST_STRIKES, Ladder
from sbsm_frame.engine.payoff.slices import clearance
from sbsm_frame.engine.runtime.simd import LANES, store
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

_FARTHEST_SHARED = 4.0  # beyond it a price is small, and keeps its digits better at its own strike


class Groups(Struct):
    """A group is the options that share a centre."""

    count: int
    group_of: Ints  # per option
    leader: Ints  # per group: its first option
    sharpest: Floats  # per group: the most by which a node, weighted, is sharper than the anchor
    gained: Floats  # groups x LANES: the expansion of all that the nodes have added
    live_count: int
    live: Ints  # the groups that have an option still being refined
    is_live: Ints

    def __init__(self) -> None:
        super().__init__()
        self.reserve(MOST_STRIKES, "group_of", "leader", "sharpest", "live", "is_live")
        self.reserve(MOST_STRIKES * LANES, "gained")


@inlined
def lattice_spacings(integrand: Integrand) -> tuple[float, float]:
    """For calls and puts, and for binaries. The first term that their series leave out grows with the
    boundary's variance, and with the fifth and the fourth power of the spacing."""
    room, slope = integrand.tol / min(integrand.importance.variance + 1e-12, 1.0), integrand.factors.slope
    spacing = (
        min(tuning.CENTRE_SPACING * (room / slope) ** 0.2, tuning.WIDEST_SPACING) if slope > 0.0 else 0.0
    )
    return spacing, min(tuning.BINARY_CENTRE_SPACING * math.sqrt(math.sqrt(room)), spacing)


@inlined
def safe_spacing(ladder: Ladder, place: int, spacing: float) -> float:
    """A series holds no further than where roots appear or merge."""
    if not (ladder.slope[place] > 0.0 and abs(ladder.root[place]) < _FARTHEST_SHARED):
        return 0.0
    most = tuning.FOLD_CLEARANCE * clearance(ladder.anchor, ladder.strike[place]) / ladder.slope[place]
    return spacing if spacing < most else 0.5 * spacing if 0.5 * spacing < most else 0.0


@inlined
def _same_centre(ladder: Ladder, centres: Centres, one: int, other: int) -> bool:
    if centres.strike[one] != centres.strike[other] or centres.root[one] != centres.root[other]:
        return False
    both_share = (centres.spacing[one] > 0.0) == (centres.spacing[other] > 0.0)
    return both_share & (ladder.put[one] == ladder.put[other]) & (ladder.binary[one] == ladder.binary[other])


@inlined
def join_group(ladder: Ladder, centres: Centres, groups: Groups, place: int, room: int) -> bool:
    """False if the option needs a new group, and there is no room for one."""
    group = groups.count - 1
    while group >= 0 and not _same_centre(ladder, centres, place, groups.leader[group]):
        group -= 1
    if group < 0:
        if groups.count == room:
            return False
        group, groups.count = groups.count, groups.count + 1
        groups.leader[group], groups.sharpest[group] = place, 0.0
        store(groups.gained, group * LANES, 0.0)
    groups.group_of[place] = group
    return True


@device
def list_live_groups(groups: Groups, options: Ints, count: int) -> None:
    groups.live_count = 0
    for group in range(groups.count):
        groups.is_live[group] = 0
    for entry in range(count):
        group = groups.group_of[options[entry]]
        groups.live[groups.live_count] = group
        groups.live_count += 1 - groups.is_live[group]
        groups.is_live[group] = 1


@inlined
def taylor_error(ladder: Ladder, centres: Centres, groups: Groups, place: int) -> float:
    """Of cutting an option's Taylor series short: judged by its last two terms, and by any node at which the
    sum is so flat that the series holds over a far shorter range of strikes."""
    if not centres.spacing[place]:
        return 0.0
    group, root, weights = (
        groups.group_of[place],
        ladder.root[place],
        at(centres.taylor_weights, place * LANES),
    )
    gained, gap = at(groups.gained, group * LANES), ladder.strike[place] - centres.strike[place]
    rate = tuning.TAYLOR_RATIO + abs(ladder.bend[place] / ladder.slope[place])
    ratio = abs(root - centres.root[place]) * rate
    trend = ratio * (abs(gained[4] * weights[4]) + ratio * abs(gained[3] * weights[3]))
    return trend + tuning.PER_SHARPNESS * groups.sharpest[group] * abs(weights[4] * gap)
