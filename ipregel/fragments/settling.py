"""A kernel that keeps the best of its messages converges within each fragment before the others hear of it."""

import math
from collections.abc import Iterator

import numpy as np

from ipregel.engine import _buckets
from ipregel.fragments.driver import any_raised, lower, raised
from ipregel.fragments.exchange import Parcel
from ipregel.fragments.files import Arrays
from ipregel.fragments.memory import parts, release_pages, trim
from ipregel.fragments.session import Session

BYTES_PER_ROW = 64  # of the seeds and the buckets
SAMPLED_WEIGHTS = 63
WIDTH_FACTOR = 32  # a bucket spans this many typical steps, over the square of the mean degree
BLOCK = 1 << 14  # of other processes' vertices, which get their first values together
TURNS = 4  # rounds among which a rank shares its fragments, where most vertices have copies
LEADERS = (1, 4, 16, 64, 256)  # the best seeds go ahead in groups that end here
BUCKETS = 256  # among which seeds are spread where no weight gives a scale


class Settling:
    def __init__(self, session: Session) -> None:
        self.session, self.driver = session, session.driver
        self.least_first = session.plan.choice.variant.order == "least"
        self.is_local = self.driver.workspace.border_copies < session.count // 2
        self.floods = self.is_local and bool(session.plan.proofs and session.plan.proofs.identity)
        with self.driver.allocating(*session.costs(session.along(True), BYTES_PER_ROW)):
            session.new_values(True)
            # `due` flags the vertices that have yet to send. An owner can lower its flags, but copies are many.
            self.due = session.budget.zeros(session.count, np.uint8, hot=True)
            self.next_due = session.budget.zeros(session.count, np.uint8, hot=True) if self.driver.splits else self.due
        self._start()

    def _reached(self) -> list[slice]:
        """The stretches of other processes' vertices to which this one may send."""
        session, exchange = self.session, self.driver.exchange
        others = slice(0, exchange.owned.start), slice(exchange.owned.stop, session.count)
        if not self.driver.is_sparse:
            return [each for each in others if each.stop > each.start]
        named, stretches = exchange.named(session.neighbours(True)), list[slice]()
        for block in (block for each in others for block in parts(each.start, each.stop, BLOCK)):
            if any_raised(named[block]):
                joins = stretches and stretches[-1].stop == block.start
                stretches.append(slice(stretches.pop().start if joins else block.start, block.stop))
        return stretches

    def _start(self) -> None:
        """Give the first values, which takes no edges, to the vertices that this process will look at."""
        session, driver, dtype = self.session, self.driver, self.session.value_type
        layout = np.dtype([("least", dtype), ("greatest", dtype), ("irregular", "i8")], align=True)
        self.started = [driver.parts[number].owned for number in driver.own] + self._reached()
        spans = [np.zeros(0, layout)]
        for each in self.started:
            if each.stop > each.start:
                trim()
                turn = session.lanes[0].turn_to(driver.parts[0]._replace(first=each.start, last=each.stop))
                turn.scan("start")
                bounds, slots = turn.machine.chunk_results()
                spans.append(np.ndarray(len(bounds) - 1, layout, slots, strides=(session.launch.slot_size,)).copy())
        release_pages()  # of the ids
        every = np.concatenate(spans, dtype=layout)
        if len(every):
            every = np.array([(every["least"].min(), every["greatest"].max(), every["irregular"].any())], layout)
        every = driver.exchange.gather(every)
        self.span = every["least"].min().item(), every["greatest"].max().item()
        self.regular = not every["irregular"].any()

    def run(self) -> int:
        session, driver, rounds = self.session, self.driver, 0
        worst = self.span[self.least_first]  # those that have it can improve nothing
        for each in self.started if driver.splits else [driver.exchange.owned]:
            for part in parts(each.start, each.stop):
                np.not_equal(session.values[part], worst, out=self.due[part].view(bool))
        most, last = self._at_once(), -1
        while True:
            numbers = driver.flagged(self.due, driver.splits)
            if len(numbers) > most:
                numbers = sorted(numbers, key=lambda number: number <= last)[:most]
            last = numbers[-1] if numbers else last
            due = sum(int(np.count_nonzero(self.due[driver.parts[number].owned])) for number in numbers)
            busy, active = driver.exchange.total(len(numbers), due)
            if not busy:
                session.drop_arrays("next_mail")
                return max(rounds, 1)
            session.attach(next_mail=self.next_due)
            driver.sweep(numbers, session.along(True), self._settle)
            driver.exchange.to_owners(self.next_due, [session.values], self._absorb)
            if driver.splits:
                driver.exchange.to_copies(self.next_due, [session.values])
                self.due, self.next_due = self.next_due, self.due
                lower(self.next_due)
            rounds += 1
            driver.history.record(int(active))

    def _at_once(self) -> int:
        """The fragments in a round. Where few edges stay inside one, work done on stale values is done again.

        Within a process each fragment sees what the one before it found, and short rounds give ranks the same.
        """
        driver = self.driver
        if driver.exchange.alone or self.is_local or driver.splits or driver.pipeline.buffer_size < len(driver.own):
            return len(driver.own)
        return max(math.ceil(len(driver.own) / TURNS), driver.lanes)

    def _absorb(self, parcel: Parcel) -> None:
        values, offered = self.session.values, parcel.columns[0]
        wins = (np.less if self.least_first else np.greater)(offered, values[parcel.indices])
        values[parcel.indices[wins]], self.next_due[parcel.indices[wins]] = offered[wins], 1

    def _settle(self, lane: int, number: int, arrays: Arrays) -> None:
        session, part = self.session, self.driver.parts[number]
        turn = session.on_edges(lane, number, arrays)
        rows = raised(session.of_rows(self.due, number, arrays))
        if self.driver.splits:
            indices = arrays["members"][rows]
            turn.with_extra(self.driver.workspace._table("holders")[part.owned] > 1)
        else:
            indices = rows + part.first
            self.due[indices] = 0  # before the values are read, or an improvement from another lane could be missed
        if len(rows):
            keys = session.values[indices].astype(np.float64)
            keys *= 1 if self.least_first else -1
            rows += turn.shift
            settle, width = session.launch.entries["settle_chunk"], self._width(keys, arrays)
            for group in _leaders_first(keys) if self.floods else [slice(None)]:
                if len(seeds := rows[group]):
                    turn.call(_buckets.settle, turn.machine, settle, seeds, keys[group], width)

    def _width(self, keys: np.ndarray, arrays: Arrays) -> float:
        """Narrow buckets repeat little work, and wide ones need few barriers. The answer does not depend on it."""
        session = self.session
        weights = arrays.get(f"{session.sides(True)[0]}_weights")
        if weights is not None and len(weights) and not weights.dtype.names:
            steps = np.abs(weights[:: len(weights) // SAMPLED_WEIGHTS + 1].astype(np.float64))
            degree = max(session.launch.machine.arcs / session.count, 2.0)
            width = float(np.sort(steps)[len(steps) // 2]) * WIDTH_FACTOR / degree**2
        else:
            width = (float(keys.max()) - float(keys.min())) / BUCKETS
        return width if 1e-300 < width < math.inf else 1.0


def _leaders_first(keys: np.ndarray) -> Iterator[np.ndarray]:
    """Values that pass on unchanged never leave their bucket, where all would flood the fragment one after another.

    If the best goes alone, the seeds that it overtakes are skipped.
    """
    count = min(LEADERS[-1], len(keys))
    best = np.sort(np.partition(keys, count - 1)[:count])
    leading = np.flatnonzero(keys <= best[-1])
    groups = np.searchsorted(best[np.minimum(LEADERS, count) - 1], keys[leading])
    for group in range(len(LEADERS)):
        yield leading[groups == group]
    yield np.flatnonzero(keys > best[-1])
