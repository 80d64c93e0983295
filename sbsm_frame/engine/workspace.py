"""The memory of one thread's calls, wired together. Its size depends on the largest structure alone."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbsm_frame.engine.adaptive.pricer import Pricer, Triage
from sbsm_frame.engine.adaptive.recursion import Recursion
from sbsm_frame.engine.adaptive.refinement import Refinement
from sbsm_frame.engine.adaptive.sampling import Sampling
from sbsm_frame.engine.adaptive.stages import STAGES, Stage
from sbsm_frame.engine.greeks.risk_nodes import RiskNodes
from sbsm_frame.engine.ladders.expansions import Expansions
from sbsm_frame.engine.model.batch import OptionBatch, StructureBatch
from sbsm_frame.engine.model.terms import FEW_DRIVERS
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import Ladder
from sbsm_frame.engine.quadrature.grid_walk import GridWalk
from sbsm_frame.engine.quadrature.nodes import Nodes
from sbsm_frame.engine.quadrature.sobol import SobolPoints
from sbsm_frame.engine.quadrature.sparse_grid import SparseGrid
from sbsm_frame.engine.runtime.simd import LANES
from sbsm_frame.engine.runtime.structs import CHECKS_BUFFERS
from sbsm_frame.engine.types import Method, Options, Rules, Structures


class Size(NamedTuple):
    terms: int
    paths: int  # or drivers, if they are more
    table_cells: int

    def holds(self, other: "Size") -> bool:
        return all(own >= theirs for own, theirs in zip(self, other, strict=True))


# Memory that a structure does not reach is never touched.
_SMALLEST, _LARGEST_KEPT = Size(4096, 256, 1 << 17), Size(1 << 14, 1024, 1 << 20)


class Workspace:
    """Python's side only: compiled functions are handed the parts that they use."""

    def __init__(self, size: Size) -> None:
        self.size, terms = size, size.terms
        self.batch, self.options, self.integrand = StructureBatch(), OptionBatch(), Integrand(*size)
        self.nodes, self.grid, self.sobol, walk = (
            Nodes(terms),
            SparseGrid(terms),
            SobolPoints(terms),
            GridWalk(terms),
        )
        self.risk_nodes = RiskNodes(terms, self.grid, walk, self.sobol, self.nodes)
        # What every kernel's struct starts with.
        self.common = {
            "batch": self.batch,
            "options": self.options,
            "integrand": self.integrand,
            "ladder": Ladder(terms),
        }
        self.pricer = Pricer(
            **self.common,
            stages=Stage.table_of(STAGES),
            triage=Triage(),
            recursion=Recursion(),
            refinement=Refinement(Expansions(terms, self.grid, walk, self.nodes)),
            sampling=Sampling(self.sobol, self.nodes),
        )


_idle: list[Workspace] = []  # list operations are atomic


def _size_for(structures: Structures) -> Size:
    terms, paths = len(structures.amount), len(structures.piece_start) + LANES
    if not CHECKS_BUFFERS and not structures.paths and _SMALLEST.holds(Size(terms, paths, terms * paths)):
        return _SMALLEST  # the whole batch would fit
    start, drivers = structures.observation_start, structures.driver_start
    counts, widths = start[1:] - start[:-1], drivers[1:] - drivers[:-1]
    cells = counts * (widths + (widths >= FEW_DRIVERS) * (-widths % LANES))
    if structures.paths:
        widths = np.maximum(widths, np.diff(structures.paths.path_start))
    return Size(*(max(int(sizes.max()), 1) if len(sizes) else 1 for sizes in (counts, widths, cells)))


@contextlib.contextmanager
def borrowed(
    structures: Structures, options: Options, method: Method, held: Rules | None = None
) -> Iterator[Workspace]:
    """A workspace loaded with this call, for this thread alone."""
    size, workspace = _size_for(structures), None
    with contextlib.suppress(IndexError):
        workspace = _idle.pop()
    if not CHECKS_BUFFERS:
        size = Size(*map(max, size, workspace.size if workspace else _SMALLEST))
    if workspace is None or workspace.size != size:
        workspace = Workspace(size)
    workspace.batch.load(structures)
    workspace.options.load(options, method, held)
    workspace.integrand.set(factorisations=0)
    yield workspace
    workspace.pricer.check_fences()
    workspace.risk_nodes.check_fences()
    if _LARGEST_KEPT.holds(size):
        workspace.batch.release()
        workspace.options.release()
        _idle.append(workspace)
