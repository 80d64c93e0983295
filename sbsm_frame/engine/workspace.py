"""All the memory that one thread's kernel call needs. Its size depends on the largest structure alone."""

import contextlib
from collections.abc import Iterator

import numpy as np

from sbsm_frame.engine.covariance import FEW_DRIVERS, Batch, Sum
from sbsm_frame.engine.curve import Curve
from sbsm_frame.engine.factors import FEWEST_FACTORS, LOADING_CELLS, MOST_FACTORS, Plan
from sbsm_frame.engine.grid import Grid
from sbsm_frame.engine.importance import Importance
from sbsm_frame.engine.nodes import Nodes
from sbsm_frame.engine.pivots import Pivots
from sbsm_frame.engine.simd import LANES
from sbsm_frame.engine.strikes import MOST_STRIKES, Tile
from sbsm_frame.engine.structs import Struct, opener
from sbsm_frame.engine.types import Floats, Ints, Structures

BLOCK_SERIES = 1 << 20  # blocks x pivots
# Observations, drivers and table cells. Memory that a structure does not reach is never touched.
_SMALLEST, _LARGEST_KEPT = (4096, 256, 1 << 17), (1 << 14, 1024, 1 << 20)


class Job(Struct):
    """`Options` and `Prices`, field for field, and what is asked of them."""

    structures: int
    option_start: Ints
    strike: Floats
    kind: Ints
    tolerance: Floats
    hold: Ints  # an earlier effort, or 0
    price: Floats
    error: Floats
    node_count: Ints
    effort: Ints
    refusal: Ints
    off_axis: Ints  # the price is tiny, and the later factors carry much of it
    factorisations: int
    asked_tol: float
    tol: float
    work: float  # the cap for one option
    stages: int
    stage: Ints  # the rows of the schedule


class Tally(Struct):
    """Running sums for the options of a tile."""

    block_series: Floats  # blocks x pivots x LANES
    sums: Floats
    changes: Floats  # pivots x LANES: one block's mixed difference
    waiting: Ints  # per option: it has yet to go through the shells
    led: int  # the shell has a new level of the leading factor alone
    skips_kinks: int  # nodes stand further apart than a very sharp integrand's kinks are wide
    per_change: float  # these turn the evidence of a shell into an error
    per_rough: float
    margin: float
    fitful: float
    per_last: float
    per_trend: float
    per_envelope: float
    beyond_reach: float
    directions: Ints  # Sobol direction numbers, loaded when first needed
    direction_levels: int
    point: Ints
    stretch: Floats


class Workspace(Struct):
    batch: Batch
    job: Job
    terms: Sum
    plan: Plan
    model: Importance
    curve: Curve
    grid: Grid
    nodes: Nodes
    tile: Tile
    pivots: Pivots
    tally: Tally
    built: int  # which first factor and factor count the plan holds, or -1
    curve_accuracy: float  # what the curve was built to, or -1
    mixed: int  # what the gradient's plan says of the need for other first factors
    bent: int
    far_below: float  # strikes outside these are in the far tails
    far_above: float
    later_variance: float  # the most that the first factor leaves of one observation
    mild: int  # the plan is fit for the variance correction
    corrected: int  # and prices use it

    def __init__(self, observations: int, drivers: int, table_cells: int) -> None:
        stride = observations + LANES
        # Factors times observations is bounded, but for the few that every structure may have.
        cells = min(LOADING_CELLS, MOST_FACTORS * stride) + (2 * FEWEST_FACTORS) * stride
        tally = Tally()
        tally.reserve(block_series=BLOCK_SERIES * LANES, sums=MOST_STRIKES * 3 * LANES)
        tally.reserve(changes=MOST_STRIKES * LANES, waiting=MOST_STRIKES)
        tally.reserve(point=MOST_FACTORS * LANES, stretch=MOST_FACTORS)
        super().__init__(
            batch=Batch(),
            job=Job(),
            terms=Sum(observations, drivers, table_cells),
            plan=Plan(observations, cells),
            model=Importance(observations, MOST_FACTORS),
            curve=Curve(observations),
            grid=Grid(observations),
            nodes=Nodes(observations),
            tile=Tile(observations),
            pivots=Pivots(observations),
            tally=tally,
        )
        self.size = (observations, drivers, table_cells)


open_workspace = opener(Workspace)

_idle: list[Workspace] = []  # list operations are atomic


@contextlib.contextmanager
def borrowed(structures: Structures) -> Iterator[Workspace]:
    """A workspace loaded with these structures, for this thread alone."""
    observations, drivers = np.diff(structures.observation_start), np.diff(structures.driver_start)
    arrays = structures._asdict()
    if paths := arrays.pop("paths"):
        arrays |= paths._asdict()
        drivers = np.maximum(drivers, np.diff(paths.path_start))
    widths = np.where(drivers < FEW_DRIVERS, drivers, drivers + LANES)
    needed = [int(sizes.max(initial=0)) for sizes in (observations, drivers, observations * widths)]
    size, workspace = tuple(map(max, needed, _SMALLEST)), None
    with contextlib.suppress(IndexError):
        workspace = _idle.pop()
        size = tuple(map(max, size, workspace.size))
    if workspace is None or workspace.size != size:
        workspace = Workspace(*size)
    workspace.batch.set(**arrays, has_paths=paths is not None)
    yield workspace
    workspace.check_fences()
    if all(length <= most for length, most in zip(size, _LARGEST_KEPT, strict=True)):
        workspace.set(batch=Batch(), job=Job())  # lets go of the caller's arrays
        _idle.append(workspace)
