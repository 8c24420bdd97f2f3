"""Strict supersteps on fragments.

First the vertices compute, which takes no edges unless the program loops over them. Then the broadcasts cross the
edges into the mailboxes, in only those fragments that have a sender.
"""

import sys

import numpy as np

from ipregel.engine.selective import endless_cycle
from ipregel.engine.supersteps import Outcome
from ipregel.engine.variants import SENDS
from ipregel.fragments import _lane, _placing
from ipregel.fragments.driver import any_raised, lower, raised
from ipregel.fragments.exchange import Parcel
from ipregel.fragments.files import Arrays
from ipregel.fragments.memory import parts
from ipregel.fragments.session import Session
from ipregel.model.outline import Form, has_method

PUSH_COST = 6  # of pushing a message, against looking at an arc while pulling


class Supersteps:
    def __init__(self, session: Session, threshold: float, watched: bool) -> None:
        self.session, self.driver, self.launch = session, session.driver, session.launch
        budget, count, module = session.budget, session.count, self.launch.module
        self.broadcasts = session.outline.form is not Form.SUPERSTEPS or "vertex.broadcast" in session.used
        names = session.for_loops | (session.along(True) | session.along(False) if self.broadcasts else set())
        with self.driver.allocating(*session.costs(names, 8)):
            self.sent = budget.zeros(count, np.uint8, hot=True)
            self.outbox = budget.zeros(count if self.broadcasts else 0, module.sent, hot=True)
            self.mailboxes = [self._mailboxes()]
            self._provide()
            session.attach(halted=budget.zeros(count, np.uint8))
            session.new_values(False)
            if module.held is not None:
                session.attach(held=budget.zeros(count, module.held))
            self.parents = _Parents(session) if watched else None
        self.launch.machine.configure(min(session.outline.rounds or 0, sys.maxsize), threshold)
        self.count = self.senders = self.arcs = self.mailed = 0
        self.awake: set[int] | None = None  # the fragments with a vertex that has not halted; None for any

    def _mailboxes(self) -> tuple[np.ndarray, np.ndarray]:
        session = self.session
        flags = session.budget.zeros(session.count, np.uint8, hot=True)
        return session.budget.zeros(session.count, session.message_type, hot=True), flags

    def _provide(self) -> None:
        """Mailboxes are doubled only where one superstep both reads and fills them. `stop` can make that so."""
        session = self.session
        if len(self.mailboxes) == 1 and not session.used.isdisjoint(SENDS):
            self.mailboxes.insert(0, self._mailboxes())
        if not self.broadcasts and "vertex.broadcast" in session.used:
            self.broadcasts = True
            self.outbox = session.budget.zeros(session.count, self.launch.module.sent, hot=True)
        session.attach(outbox=self.outbox, next_outbox=self.outbox, sent=self.sent, next_sent=self.sent)
        self._attach_mailboxes()

    def _attach_mailboxes(self) -> None:
        (inbox, mail), (next_inbox, next_mail) = self.mailboxes[0], self.mailboxes[-1]
        self.session.attach(inbox=inbox, mail=mail, next_inbox=next_inbox, next_mail=next_mail)

    def run(self, limit: int | None) -> Outcome:
        session, program = self.session, self.launch.plan.program
        extra = int(session.outline.in_rounds)  # the first superstep of a kernel with rounds only begins a round
        history = self.driver.history
        history.unit, history.skip = "round" if extra else "superstep", extra
        last = sys.maxsize if limit is None else limit + extra
        finished, stopped, watched_at = session.count == 0, False, 4
        while self.count < last and not finished and not stopped:
            before = self.count
            self._deliver()
            if self.parents and self.count == watched_at:
                self.parents.check()
                watched_at *= 2
            finished = self._compute()
            if has_method(program, "stop") and self.count > max(before, extra):
                names = session.outline.totals
                totals = {name: self.launch.totals[f"amount{k}"].item() for k, name in enumerate(names)}
                stopped = bool(program.stop(self.count - 1 - extra, totals))  # type: ignore[attr-defined]
                stopped = bool(self.driver.exchange.total(int(stopped))[0])  # it may look at a clock
                workspace = self.driver.workspace
                session.refresh_parameters()
                self.awake = self.awake if self.driver.workspace is workspace else None
                self._provide()
        session.drop_arrays("inbox", "mail", "next_inbox", "next_mail", "outbox", "next_outbox", "sent", "next_sent")
        session.drop_arrays("held", "halted")
        return Outcome(max(self.count - extra, 0), finished or stopped)

    def _compute(self) -> bool:
        """Returns whether the run has finished."""
        session, driver, merge = self.session, self.driver, self.launch.entries["merge_totals"]
        self.mailboxes.reverse()
        self._attach_mailboxes()
        mail = self.mailboxes[0][1]
        awake = set(driver.own) if self.awake is None else self.awake
        numbers = sorted(awake.union(driver.flagged(mail, False)))
        tallies = np.zeros((len(driver.parts), 4), np.int64)
        totals = np.zeros(len(driver.parts), self.launch.totals.dtype)

        def compute(lane: int, number: int, arrays: Arrays) -> None:
            part = driver.parts[number]
            turn = session.lanes[lane].turn_to(part, self.count).with_loops(arrays)
            offsets = next((arrays[name] for name in ("out_offsets", "in_offsets") if name in session.for_loops), None)
            tallies[number] = turn.scan("step", offsets)
            turn.native.merge_slots(merge, totals[number : number + 1])

        driver.sweep(numbers, session.for_loops, compute)
        self.launch.totals[...] = np.zeros(1, totals.dtype)
        _lane.merge_totals(merge, self.launch.totals, driver.exchange.gather(totals[numbers]))
        self.awake = set(np.flatnonzero(tallies[:, 1]).tolist())
        has_mail = len(self.mailboxes) > 1 and any_raised(self.mailboxes[1][1])
        counts = driver.exchange.total(*tallies.sum(axis=0).tolist(), int(has_mail))
        active, still_awake, self.senders, self.arcs, self.mailed = map(int, counts)
        if active:
            self.count += 1
            driver.history.record(active)
        return not (still_awake or self.senders or self.mailed)

    def _deliver(self) -> None:
        session, driver = self.session, self.driver
        inbox, mail = self.mailboxes[-1]
        leaving = self.mailed or self.senders  # whether any process may have mail for another's vertex
        if self.senders:
            if driver.splits:
                driver.exchange.to_copies(self.sent, [self.outbox])
            sending = driver.flagged(self.sent, driver.splits)
            if self._should_pull(sending):
                if not driver.splits:
                    driver.exchange.to_copies(self.sent, [self.outbox], session.neighbours(False))
                    leaving = self.mailed
                driver.sweep(self._with_arcs(False), session.along(False), self._pull)
            else:
                driver.sweep(sorted(set(sending).intersection(self._with_arcs(True))), session.along(True), self._push)
            if driver.exchange.alone and not driver.splits:
                for number in sending:
                    self.sent[driver.parts[number].owned] = 0
            else:
                lower(self.sent)
        if self.parents:
            self.parents.adopt(inbox, mail)
        elif leaving:
            driver.exchange.to_owners(mail, [inbox], session.absorb)

    def _with_arcs(self, forward: bool) -> list[int]:
        parts, sides = self.driver.parts, self.session.sides(forward)
        return [number for number in self.driver.own if any(parts[number].length(f"{s}_neighbours") for s in sides)]

    def _should_pull(self, sending: list[int]) -> bool:
        """Pulling loads every fragment, so it is for when pushing would too."""
        defines, arcs = self.session.plan.defines, self.launch.machine.arcs
        if self.session.outline.form is Form.REDUCE or (defines.single_broadcast and not self.parents):
            return True
        if self.parents or defines.spread or defines.lock or self.arcs * PUSH_COST <= arcs:
            return False
        return not self.driver.exchange.total(len(set(self._with_arcs(True)).difference(sending)))[0]

    def _pull(self, lane: int, number: int, arrays: Arrays) -> None:
        turn = self.session.on_edges(lane, number, arrays, self.count, self.arcs == self.launch.machine.arcs)
        turn.scan("pull", arrays[f"{self.session.sides(False)[0]}_offsets"])

    def _push(self, lane: int, number: int, arrays: Arrays) -> None:
        turn = self.session.on_edges(lane, number, arrays, self.count)
        rows = raised(self.session.of_rows(self.sent, number, arrays))
        turn.with_extra(self.parents.senders if self.parents else None)
        turn.visit("trace" if self.parents else "push", rows + turn.shift, self.session.arcs_of(rows, arrays))


class _Parents:
    """Each vertex's parent is the sender of the message that last improved it.

    Where `generate` adds a step, a cycle of parents is one along which the values improve for ever.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        index_type = session.launch.topology.index_type
        self.senders, self.parents = (session.budget.zeros(session.count, index_type, hot=True) for _ in range(2))
        self.marks = session.budget.zeros(session.count, np.uint8, hot=True)
        self.better = np.less if session.plan.choice.variant.order == "least" else np.greater

    def adopt(self, inbox: np.ndarray, mail: np.ndarray) -> None:
        driver = self.session.driver

        def absorb(parcel: Parcel) -> None:
            indices, (messages, senders) = parcel
            wins = (mail[indices] == 0) | self.better(messages, inbox[indices])
            inbox[indices[wins]], self.senders[indices[wins]], mail[indices] = messages[wins], senders[wins], 1

        driver.exchange.to_owners(mail, [inbox, self.senders], absorb)
        for part in parts(driver.exchange.owned.start, driver.exchange.owned.stop):
            mailed = raised(mail[part]) + part.start
            improved = mailed[self.better(inbox[mailed], self.session.values[mailed])]
            self.parents[improved] = np.where(np.isfinite(inbox[improved]), self.senders[improved], 0)

    def check(self) -> None:
        session, exchange = self.session, self.session.driver.exchange
        index = _placing.on_cycle(exchange.gather(self.parents[exchange.owned]), self.marks)
        if index is not None:
            raise endless_cycle(session.outline.name, session.launch.id_at(index), session.plan.choice.variant.order)
