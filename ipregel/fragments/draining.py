"""A linear kernel passes residuals on within each fragment until little is left there.

If each vertex passes on at most a share ρ < 1 of what it takes in, the residuals can still add at most their sum over
1 − ρ. A vertex with copies has its edges in several fragments, so its residual is taken between rounds and handed to
all of them.
"""

import math

import numpy as np

from ipregel.engine.deltas import ROUNDING
from ipregel.fragments.driver import lower, raised
from ipregel.fragments.exchange import Parcel
from ipregel.fragments.files import Arrays
from ipregel.fragments.memory import parts
from ipregel.fragments.session import Session

LEFT = 1 / 16  # of a fragment's residual, when its turn ends: more is about to come from outside


class Draining:
    def __init__(self, session: Session) -> None:
        self.session, self.driver, self.exchange = session, session.driver, session.driver.exchange
        budget, count, driver = session.budget, session.count, session.driver
        self.owned = list(parts(self.exchange.owned.start, self.exchange.owned.stop))
        with driver.allocating(*session.costs(session.along(True), 40)):
            self.residuals = budget.zeros(count, session.message_type, hot=True)
            session.new_values(False)
            self.due = budget.zeros(count, np.uint8)
            self.amounts = budget.zeros(count * driver.splits, session.message_type)
            self.handed = budget.zeros(count * driver.splits, np.uint8)
        session.attach(next_inbox=self.residuals)
        driver.sweep(driver.own, session.along(True), self._weigh)
        self._collect()
        largest = np.max([0.0, *(self.residuals[part].max() for part in self.owned)])
        self.factor = float(self.exchange.gather(np.array([largest], np.float64)).max())
        driver.sweep(driver.own, (), self._begin)
        self.mass = self._sums()[0]
        self.contracts = self.factor < 1 and math.isfinite(self.mass)
        self.tolerance = session.outline.tolerance or 0.0
        scale = min(self.mass / 4, 1.0) if session.outline.normalise else 1.0
        self.threshold = self.tolerance * scale * (1 - self.factor) / count  # what every vertex may keep

    def _weigh(self, lane: int, number: int, arrays: Arrays) -> None:
        self.session.on_edges(lane, number, arrays).scan("weigh", arrays[f"{self.session.sides(True)[0]}_offsets"])

    def _begin(self, lane: int, number: int, arrays: Arrays) -> None:
        self.session.lanes[lane].turn_to(self.driver.parts[number]).scan("begin")

    def _collect(self) -> None:
        """Bring the residuals of other processes' vertices to them."""
        if not self.exchange.alone:

            def absorb(parcel: Parcel) -> None:
                self.residuals[parcel.indices] += parcel.columns[0]

            self.exchange.to_owners(self.residuals, [self.residuals], absorb)

    def _sums(self) -> list[float]:
        """What is unsent, and the sum of the values."""
        unsent = sum(float(np.abs(self.residuals[part]).sum(dtype=np.float64)) for part in self.owned)
        total = sum(float(self.session.values[part].sum(dtype=np.float64)) for part in self.owned)
        return self.exchange.total(float(unsent), float(total))

    def _close_enough(self) -> bool:
        unsent, total = self._sums()
        error, allowed = unsent / (1 - self.factor), self.tolerance
        if self.session.outline.normalise:  # dividing by the sum at most doubles the relative error
            allowed *= max(abs(total) - error, 0.0) / 2
        return error <= allowed

    def run(self) -> int:
        session, driver, rounds = self.session, self.driver, 0
        noise = ROUNDING * float(np.finfo(session.value_type).eps) * self.mass / session.count
        self.threshold = max(self.threshold, noise)
        while not self._close_enough():
            numbers = self._with_work()
            due = np.count_nonzero(self.due[self.exchange.owned])
            busy, active = self.exchange.total(len(numbers), int(due))
            if busy:
                driver.sweep(numbers, session.along(True), self._drain)
                self._collect()
                rounds += 1
                driver.history.record(int(active))
            elif self.threshold > noise:
                self.threshold = max(self.threshold / 8, noise)
            else:
                break
        for part in self.owned:
            session.values[part] += self.residuals[part]
        session.drop_arrays("next_inbox")
        return rounds

    def _with_work(self) -> list[int]:
        driver = self.driver
        for part in self.owned:
            np.greater(np.abs(self.residuals[part]), self.threshold, out=self.due[part].view(bool))
        numbers = driver.flagged(self.due, False)
        if not driver.splits:
            return numbers
        lower(self.handed)
        for part in self.owned:
            taken = raised(self.due[part] & (driver.workspace._table("holders")[part] > 1)) + part.start
            self.amounts[taken], self.handed[taken] = self.residuals[taken], 1
            self.session.values[taken] += self.amounts[taken]
            self.residuals[taken] = 0
        self.exchange.to_copies(self.handed, [self.amounts])
        return sorted({*numbers, *driver.flagged(self.handed, True)})

    def _drain(self, lane: int, number: int, arrays: Arrays) -> None:
        session, part = self.session, self.driver.parts[number]
        turn = session.on_edges(lane, number, arrays)
        whole: np.ndarray | bool = True
        if self.driver.splits:
            rows = raised(session.of_rows(self.handed, number, arrays))
            turn.with_extra(self.amounts[arrays["members"][rows]])
            turn.visit("drain", rows + turn.shift, session.arcs_of(rows, arrays))
            turn.with_extra(None)
            whole = self.driver.workspace._table("holders")[part.owned] <= 1
        enough = None
        while True:
            sizes = np.abs(self.residuals[part.owned])
            due = np.flatnonzero((sizes > self.threshold) & whole)
            left = float(sizes[due].sum(dtype=np.float64))
            enough = left * LEFT if enough is None else enough
            if not left > enough:
                return
            due += part.first
            turn.visit("drain", due, session.arcs_of(due - turn.shift, arrays))
