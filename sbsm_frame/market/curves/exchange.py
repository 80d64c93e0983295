"""The way from one currency to another: a pair in either direction, or two pairs through a third."""

from typing import NamedTuple

from sbsm_frame.errors import printable, warn
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.market.curves.names import Directory, in_major_units

_VEHICLES = ("USD", "EUR")  # the most liquid currencies to cross through


class Route(NamedTuple):
    """A unit of one currency is worth `factor` times the product of each pair's price to its power."""

    factor: float
    pairs: tuple[int, ...] = ()
    powers: tuple[float, ...] = ()


class Exchange:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._steps: dict[str, dict[str, list[Route]]] = {}
        for pair in range(1, directory.first_contract):
            if directory.base_currency[pair]:
                base, per_base = in_major_units(directory.currencies[directory.base_currency[pair]])
                quoted, per_quoted = in_major_units(directory.currencies[directory.currency[pair]])
                for source, target, power in (base, quoted, 1.0), (quoted, base, -1.0):
                    step = Route((per_quoted / per_base) ** power, (pair,), (power,))
                    self._steps.setdefault(source, {}).setdefault(target, []).append(step)

    def route(self, source: str, target: str) -> Route | Problem:
        (start, per_start), (end, per_end) = in_major_units(source), in_major_units(target)
        if start == end:
            return Route(per_start / per_end)
        near, stops = self._steps.get(start, {}), [start, end]
        if end not in near:
            between = sorted(near.keys() & self._steps.get(end, {}).keys())
            if not between:
                pair = f"{printable(start)} and {printable(end)}"
                text = f"the market has no currency pair between {pair}, nor two that cross to it"
                return Problem(
                    f"{text}; add one to underlyings, with a base_currency",
                    (("underlyings", f"a pair of {pair}"),),
                )
            stops.insert(1, next((name for name in _VEHICLES if name in between), between[0]))
        route = Route(per_start / per_end)
        for step in map(self._step, stops, stops[1:]):
            route = Route(route.factor * step.factor, route.pairs + step.pairs, route.powers + step.powers)
        for pair_id in route.pairs:
            if self._directory.shift[pair_id]:
                return Problem(
                    f"{self._directory.show(pair_id)} has a shift, so it cannot convert currencies"
                )
        return route

    def _step(self, source: str, target: str) -> Route:
        first, *others = sorted(self._steps[source][target], key=lambda step: -step.powers[0])
        if others:
            used, other = (self._directory.show(step.pairs[0]) for step in (first, others[0]))
            warn(
                f"both {used} and {other} convert {printable(source)} to {printable(target)}; {used} is used"
            )
        return first
