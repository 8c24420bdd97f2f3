"""MV and ME: a run from scratch that keeps its history, and the replay of it after a batch."""

import dataclasses
import sys

import numpy as np

from ipregel._core import Supersteps
from ipregel.compiler import algebra, ir
from ipregel.engine import _cycles
from ipregel.engine.launch import sides_of
from ipregel.engine.plan import Plan
from ipregel.engine.schedules import default_threshold
from ipregel.engine.selective import endless_cycle
from ipregel.graph.topology import Topology
from ipregel.incremental.policy import Harness, Outcome, Setting, grown
from ipregel.incremental.replay import code
from ipregel.incremental.replay._replay import Replay
from ipregel.incremental.replay.habits import habits_of
from ipregel.incremental.replay.stopping import Stopping
from ipregel.model.outline import Form, has_method
from ipregel.model.types import dtype_of

FOREVER = sys.maxsize
FIRST_WATCH = 4  # supersteps past the expected end before the first search for a cycle
FEW_RECORDS = 1024  # room for so many in every log is taken in advance
SMALL_BUDGET = 50_000
DENSE_GAIN = 5
GROWTH = 16  # of the number of vertices, which the threshold for holding a change back allows for


class Replaying(Replay):
    def __init__(self, name: str, setting: Setting) -> None:
        self.name, self.habits = name, habits_of(setting.plan)
        self.plan = plan = code.replaying_plan(setting.plan, self.habits)
        self.outline, stops = plan.typed.outline, has_method(plan.program, "stop")
        if "vertex.out_weight" in self.habits.reached:
            setting.graph.keep_out_weights()
        harness = Harness(dataclasses.replace(setting, plan=plan), code.extension_of(plan, self.habits, name == "MV"))
        harness.proofs = None  # only the laws of `combine` are relied on, and no weight bears on those
        layout = code.layout_of(plan, self.habits, harness.module, name == "MV")
        offsets = [leaf.offset for leaf in code.leaves_of(dtype_of(self.outline.message))]
        super().__init__(harness, layout, offsets, harness.module.totals.itemsize, self.habits.sends_by_id)
        self.stopping = Stopping(harness) if stops else None
        self.values = np.zeros(0, dtype_of(self.outline.value))
        self.may_cycle = bool(plan.choice.variant.order)
        self.most_vertices = FOREVER
        shown = ir.operations(plan.typed.methods["output"].body) if "output" in plan.typed.methods else set()
        self.shows_ending = not shown.isdisjoint({"total", "vertex.superstep"})
        self.reads_count = "vertex.vertex_count" in self.habits.reached
        mask = np.zeros(1, harness.module.totals)
        for position in self.habits.totals_read:
            mask[f"amount{position}"].view(np.int64)[0] = -1
        self.watch_totals(mask.tobytes())

    @property
    def supersteps(self) -> int:  # type: ignore[override]
        return max(self.supersteps_logged - self.outline.in_rounds, 0)

    def grow(self, capacity: int) -> None:
        values = grown(self.values, capacity)
        self.machine.attach(values=values)
        self.values = values
        self.make_room(capacity)

    def compute(self, topology: Topology | None) -> None:
        machine, outline, variant = self.machine, self.outline, self.plan.choice.variant
        threshold = 0.0 if variant.order else default_threshold(outline, self.graph.vertex_count)
        if threshold:
            self.most_vertices = GROWTH * max(self.graph.vertex_count, 1)
        machine.configure(min(outline.rounds or 0, sys.maxsize), threshold)
        counts = np.zeros((2, self.graph.slots), np.uint32)
        mailboxes = self._mailboxes()
        machine.attach(**mailboxes)
        entries = dict(self.harness.entries)
        if outline.form is Form.REDUCE:
            del entries["scatter_chunk"]
        loop = Supersteps(machine, entries, self.harness.totals.itemsize, variant.pulls, False)
        records = 0 if outline.rounds is None or self.stopping else outline.rounds + 1
        self.begin_recording(counts, records if records <= FEW_RECORDS else 0)
        if self.stopping:
            self.stopping.begin()
        watched_at = FIRST_WATCH
        while not loop.finished and not self.stopped:
            step = loop.count
            loop.advance(step + 1)
            self.check()
            if loop.count > step:
                self.record_step(step, loop.active_vertices)
                self.stopped = self._stops(step)
            if loop.count == watched_at and not loop.finished and not self.stopped:
                self._look_for_cycle()
                watched_at *= 2
        machine.attach(**dict.fromkeys(mailboxes), woken=None)
        self.end_recording()
        if self.stopping:
            self.stopping.commit()

    def _mailboxes(self) -> dict[str, np.ndarray]:
        """As in the engine, an array is doubled only where one superstep both reads and writes it."""
        count, letters, pulls = self.graph.slots, self.habits.writes_letters, self.plan.choice.variant.pulls
        arrays = {"halted": (self.graph.alive() == 0).view(np.uint8)}
        for name, dtype, doubled in (
            ("inbox", dtype_of(self.outline.message), letters),
            ("mail", np.dtype(np.uint8), letters),
            ("outbox", self.harness.module.sent, pulls),
            ("sent", np.dtype(np.uint8), pulls),
        ):
            arrays[name] = np.zeros(count, dtype)
            arrays[f"next_{name}"] = np.zeros(count, dtype) if doubled else arrays[name]
        return arrays

    def _stops(self, step: int) -> bool:
        return self.stopping is not None and self.stopping.after(step, self.totals_of(step))

    def update(self, budget: int) -> int:
        if self.graph.vertex_count > self.most_vertices:
            return Outcome.START_OVER
        ending = self._end(self.supersteps_logged)
        # The budget counts steps of a run from scratch, whose dense supersteps cost far less for each than a replay.
        self.begin(min(budget, SMALL_BUDGET) + budget // DENSE_GAIN, self.reads_count)
        if not (self._replay_until_stopped(self.stopping) if self.stopping else self._replay()):
            return Outcome.TOO_COSTLY
        self.finish()
        if self._end(self.reached if self.stopped else self.supersteps_logged) != ending:
            self.all_noted = True
        return Outcome.DONE

    def _end(self, count: int) -> tuple[int, bytes] | None:
        """What `output` can see of the end of the run, which it is now shown."""
        return (count, self.stand_after(count)) if self.shows_ending else None

    def _replay(self) -> bool:
        if not self.may_cycle:
            return self.advance(FOREVER)
        expected = self.supersteps_logged
        excess = FIRST_WATCH + expected // 4
        while self.advance(expected + excess):
            if self.settled:
                return True
            self.show_values()
            self._look_for_cycle()
            excess *= 2
        return False

    def _replay_until_stopped(self, stopping: Stopping) -> bool:
        step, expected, excess = 0, self.supersteps_logged, FIRST_WATCH
        stopping.begin()
        while not self.stopped:
            if not self.advance(step + 1):
                return False
            if not self.active_in(step):  # the run has ended by itself, and the rest of the logged one must go
                if not self.advance(max(self.cut, step + 1)):
                    return False
                break
            self.stopped = self._stops(step)
            if stopping.departs:
                self.rouse_everyone()
            step += 1
            if step == expected + excess and self.may_cycle and not self.stopped:
                self.show_values()
                self._look_for_cycle()
                excess *= 2
        if stopping.ends_otherwise:
            self.all_noted = True  # `output` may read a parameter
        return True

    def _look_for_cycle(self) -> None:
        """Raise an error if the values, which are those of a superstep, would improve for ever."""
        if not self.may_cycle or not self._steps_may_improve():
            return
        sides = sides_of(self.outline.direction, self.harness.topology)
        grades = [np.zeros(self.end_of_rows(), np.uint8) for _ in sides]
        try:
            for side, graded in enumerate(grades):
                self.machine.attach(labels=graded)
                self.harness.scan("grade", side)
        finally:
            self.machine.attach(labels=None)
            self.resume()
        index = _cycles.improving_cycle(self.machine, grades, True)
        self.check()
        if index is not None:
            raise endless_cycle(self.outline.name, self.harness.id_at(index), self.plan.choice.variant.order)

    def _steps_may_improve(self) -> bool:
        weighted = self.graph.weight_type is not None and self.graph.record_type is None
        weights = (self.graph.least_weight, self.graph.greatest_weight) if weighted else self.plan.weights
        if _prove(self.plan, weights, None).never_improves:
            return False
        values = self.values[: self.graph.slots][self.graph.alive() != 0]
        proofs = _prove(
            self.plan, weights, None if np.isnan(values).any() else (values.min().item(), values.max().item())
        )
        return bool(proofs.adds_step and not proofs.never_improves)

    def commit(self) -> None:
        super().commit()
        if self.stopping:
            self.stopping.commit()

    def rollback(self) -> None:
        super().rollback()
        self._end(self.supersteps_logged)
        if self.stopping:
            self.stopping.rollback()


def _prove(plan: Plan, weights: tuple[float, float], values: tuple[float, float] | None) -> algebra.Proofs:
    return algebra.prove(plan.typed, algebra.Situation(weights, values, plan.parameters))
