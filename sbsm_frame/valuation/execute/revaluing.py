"""Values in other markets, on the rules that priced the first, so that differences have no stopping noise."""

from sbsm_frame.core.arrays import Bools
from sbsm_frame.core.threads import thread_count
from sbsm_frame.engine.types import Rules
from sbsm_frame.valuation.execute.chunks import Chunk, shares_for
from sbsm_frame.valuation.execute.job import Job, Progress, run_tasks
from sbsm_frame.valuation.execute.values import Values
from sbsm_frame.valuation.resolve.repricing import HELD_ERROR, Priced
from sbsm_frame.valuation.resolve.structures import Reusable


class Baseline:
    """A job's values, kept with its chunks, schedules and rules. `held` gives those of an earlier one."""

    def __init__(
        self, job: Job, threads: int | None, progress: Progress = None, held: Rules | None = None
    ) -> None:
        self.job, self._threads, self._progress = job, thread_count(threads), progress
        self._chunks = job.chunks(shares_for(self._threads))
        self.rules = Rules.none(len(job.structure))
        self._kept: dict[int, tuple[Reusable, Priced]] = {}  # by chunk
        self.values = self._price(job, self._chunks, held, is_base=True)

    def only(self, chosen: Bools) -> "Baseline":
        """Of some of the options, which price as they do among all."""
        return Baseline(self.job.only(chosen), self._threads)

    def revalue(self, job: Job) -> Values:
        """`job` holds the same options, as `Job.against` gives them."""
        chunks = (
            self._chunks if job.structure is self.job.structure else job.chunks(shares_for(self._threads))
        )
        return self._price(job, chunks, self.rules, is_base=False)

    def _price(self, job: Job, chunks: list[Chunk], held: Rules | None, is_base: bool) -> Values:
        values = Values(job)
        same_layout = (
            not is_base
            and job.context.market is not None
            and self.job.context.shares_layout(job.context.market)
        )

        def price(chunk: Chunk) -> None:
            reusable, earlier = self._kept.get(id(chunk), (None, None)) if same_layout else (None, None)
            payoffs = job.payoffs(chunk, reusable)
            rules = None if held is None else Rules._make(column[payoffs.rows] for column in held)
            priced = payoffs.priced(rules, earlier)
            prices = payoffs.per_entry(priced.prices)
            values.record(payoffs, prices, 1.0 if held is None else HELD_ERROR)
            if is_base:
                self._kept[id(chunk)] = payoffs.resolved.reusable(), priced
                for whole, part in zip(self.rules, prices.rules, strict=True):
                    whole[payoffs.rows] = part

        run_tasks([(price, chunk) for chunk in chunks], len(job.book), self._threads, self._progress)
        return values
