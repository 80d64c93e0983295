"""The vols and correlations of the underlyings and contracts that a batch observes."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import owners, places, spans, starts_of, sums, triangle
from sbsm_frame.core.tracked import NO_QUOTE, Links, Tracked
from sbsm_frame.errors import warn
from sbsm_frame.market.curves.common import Problem, first_knot_from
from sbsm_frame.market.curves.correlations import IDLE, NOT_QUOTED, SAME_UNDERLYING
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.valuation.legs.base import Dynamics, Legs
from sbsm_frame.valuation.legs.definite import LOWEST_EIGENVALUE, clip_noise, impossible, is_definite
from sbsm_frame.valuation.legs.reading import COLUMN

NAMES_SHOWN = 8


class MarketDynamics:
    """For groups of drivers: all those of a structure, or a quanto's leg and its exchange rate."""

    def __init__(
        self, legs: Legs, name: Ints, start: Ints, driver: Ints, horizon: Floats, owner: Ints
    ) -> None:
        """`name` is per leg, `driver` and its `horizon` per driver, and `owner` is each group's structure."""
        self._legs, self._name, self._curves = legs, name, legs.context.curves
        self._start, self._size, self._horizon, self._owner = start, np.diff(start), horizon, owner
        self._driver = np.where(
            horizon > 0, driver, UNKNOWN
        )  # what is known today needs no vol or correlation
        self._cells = self._curves.correlations.cells(start, self._driver)

    def build(self) -> Dynamics:
        pieces, cells, pair_slopes = self._pieces(), self._cells, {}
        if self._legs.context.unknown == "correlation":
            at, matrices, per_trial = self._trial_matrices()
            return Dynamics(self._start, at, matrices, *pieces, {}, per_trial)
        matrices = self._curves.correlations.value[cells.pair] * cells.decay
        complete = self._fail_unusable_pairs()
        self._fail_impossible(clip_noise(matrices, cells.at, self._size * complete))
        self._doubt_locked_months()
        if "correlation" in self._legs.context.measures:
            cell = self._pairs()[-1]
            quote = np.maximum(cells.pair[cell], NO_QUOTE)
            pair_slopes["correlation"] = Links.of(np.arange(len(cell)), (quote, cells.decay[cell]))
        return Dynamics(self._start, cells.at, matrices, *pieces, pair_slopes)

    def _pieces(self) -> tuple[Ints, Floats, Tracked]:
        legs, vols, driver = self._legs, self._curves.vols, self._driver
        solved = self._is_a_leg() if legs.context.unknown == "vols" else None
        driver = driver if solved is None else np.where(solved, UNKNOWN, driver)
        if len(beyond := np.flatnonzero(self._horizon > vols.sound_until[driver])):
            legs.problems.add(self._owner[owners(self._size)[beyond]], COLUMN, vols.problem, driver[beyond])
        first = vols.start[driver]
        counts = first_knot_from(vols.start, vols.pieces.end, driver, self._horizon) - first + 1
        piece, piece_start = spans(first, counts), starts_of(counts)
        vol = self._curves.surfaces.forward_vols(piece, legs.context.measures, legs.context.sticky)
        if solved is not None and legs.trial is not None:
            vol.value[piece_start[:-1][solved]] = np.repeat(legs.trial[self._owner], self._size)[solved]
        return piece_start, vols.pieces.end[piece], vol

    def _is_a_leg(self) -> Bools:
        """Per driver: it is not only an exchange rate, whose quotes stand while a leg's are solved for."""
        root = self._curves.directory.root
        own = np.repeat(self._owner, self._size) * len(root) + root[self._driver]
        return np.isin(own, self._legs.structure * len(root) + root[self._name]) & (self._driver != UNKNOWN)

    def _pairs(self) -> tuple[Ints, Ints, Ints, Ints]:
        """For each pair of a group's drivers: the group, both drivers' positions, and their cell."""
        size = self._size
        one, other = triangle(size, diagonal=False)
        group = owners(size * (size - 1) // 2)
        first = self._start[group]
        return group, one, other, self._cells.at[group] + (one - first) * size[group] + other - first

    def _trial_matrices(self) -> tuple[Ints, Floats, Floats]:
        """The trial value between all different underlyings; between contracts if the legs are one's only."""
        legs, size, cells = self._legs, self._size, self._cells
        assert legs.trial is not None
        group, cell = owners(size * size), spans(cells.at, size * size)
        one, other = (self._start[group] + side for side in np.divmod(places(size * size), size[group]))
        pair, decay, is_a_leg = cells.pair[cell], cells.decay[cell], self._is_a_leg()
        of_legs = is_a_leg[one] & is_a_leg[other] & (one != other)
        across = of_legs & (pair != SAME_UNDERLYING) & (pair != IDLE)
        one_each = sums(owners(size), is_a_leg, len(size)) <= legs.book.legs[self._owner]  # no leg rolls
        months = of_legs & (one_each & (sums(group, across, len(size)) == 0))[group]
        self._fail_unusable_pairs(needed=~of_legs[one < other])
        quoted = self._curves.correlations.value[pair] * decay * ~(across | months)
        per_trial = decay * across + months
        return starts_of(size * size)[:-1], quoted + per_trial * legs.trial[self._owner[group]], per_trial

    def _fail_unusable_pairs(self, needed: Bools | bool = True) -> Bools:
        """Returns which groups have all their pairs."""
        correlations, cells = self._curves.correlations, self._cells
        unusable, complete = correlations.unusable[cells.pair], np.ones(len(self._size), bool)
        if unusable.any():
            group, one, other, cell = self._pairs()
            bad = unusable[cell] & needed
            pair = cells.pair[cell[bad]]
            one, other = (
                np.where(pair == NOT_QUOTED, self._driver[side[bad]], UNKNOWN) for side in (one, other)
            )
            self._legs.problems.add(self._owner[group[bad]], COLUMN, correlations.problem, pair, one, other)
            complete[group[bad]] = False
        return complete

    def _doubt_locked_months(self) -> None:
        """Months at correlation 1 hardly matter to a rolling average, but their spread lives on it."""
        legs, directory = self._legs, self._curves.directory
        root = directory.root[self._name]
        doubtful = np.flatnonzero(self._curves.prices.is_strip[root] & ~directory.states_decorrelation[root])
        if len(doubtful) < 2:
            return
        keys, counts = np.unique(
            legs.structure[doubtful] * len(directory) + root[doubtful], return_counts=True
        )
        if counts.max() < 2:
            return
        group, one, _, cell = self._pairs()
        locked = self._cells.pair[cell] == SAME_UNDERLYING
        held = self._owner[group[locked]] * len(directory) + directory.root[self._driver[one[locked]]]
        for underlying in np.unique(np.intersect1d(held, keys[counts > 1]) % len(directory)).tolist():
            warn(
                f"some trades have legs on different contracts of {directory.show(underlying)}, which are "
                "taken to have a correlation of 1. Give it a decorrelation in the underlyings table (0 to "
                "keep this), or list the contracts in correlations"
            )

    def _fail_impossible(self, lowest: Floats) -> None:
        bad = np.flatnonzero(lowest < LOWEST_EIGENVALUE)
        if not len(bad):
            return
        start, driver, cells, directory = self._start, self._driver, self._cells, self._curves.directory
        size = self._size[bad]
        sound_as_quoted = is_definite(self._curves.correlations.value[cells.pair], cells.at[bad], size)

        def describe(group: int, blame_decay: bool) -> Problem:
            ids = directory.root[driver[start[group] : start[group + 1]]]
            roots = list(dict.fromkeys(ids[ids != UNKNOWN].tolist()))
            names = ", ".join(map(directory.show, roots[:NAMES_SHOWN])) + (
                ", ..." if roots[NAMES_SHOWN:] else ""
            )
            text = f"the correlation matrix of {names} is {impossible(lowest[group])}"
            if blame_decay:
                low, high = (pick(roots, key=directory.decorrelation.__getitem__) for pick in (min, max))
                betas = " and ".join(
                    f"{directory.decorrelation[i]:g} for {directory.show(i)}" for i in (low, high)
                )
                text += (
                    f", because the decorrelation of contract months ({betas}) contradicts so high a value"
                )
            return Problem(text)

        # Groups that observe the same drivers are described once.
        listed = np.full((len(bad), size.max()), -1)
        listed[owners(size), places(size)] = driver[spans(start[bad], size)]
        _, sample, which = np.unique(listed, axis=0, return_index=True, return_inverse=True)
        self._legs.problems.add(
            self._owner[bad], COLUMN, describe, bad[sample][which.ravel()], sound_as_quoted
        )
