"""Runs a linear kernel by accumulating deltas in place.

If each vertex passes on at most a share ρ < 1 of what it takes in, the residuals that are still unsent can add at most
their sum over 1 − ρ. While few vertices have one that matters, they push it. Once many do, sweeps over all vertices
are cheaper, and what a sweep leaves unsent is at most ρ times what it changed.
"""

import math

import numpy as np

from ipregel._history import History
from ipregel.engine.launch import Launch, sides_of

PUSH_COST = 20  # of pushing a residual along an arc, against reading the arc in a sweep
ROUNDING = 4  # changes below so many units in the last place of the values are noise


class Deltas:
    def __init__(self, launch: Launch) -> None:
        self.launch, self.tolerance = launch, launch.outline.tolerance or 0.0
        self.initial, self.residuals = np.zeros_like(launch.values), np.zeros_like(launch.values)
        launch.machine.attach(held=self.initial, next_inbox=self.residuals)
        launch.scan("factor")
        bounds, slots = launch.machine.chunk_results()
        self.factor = float(np.ndarray(len(bounds) - 1, np.float64, slots, strides=(launch.slot_size,)).max())
        self.mass = float(np.abs(self.residuals).sum(dtype=np.float64))
        self.contracts = self.factor < 1 and math.isfinite(self.mass)

    @property
    def threshold(self) -> float:
        """The residual that every vertex may keep."""
        scale = min(self.mass / 4, 1.0) if self.launch.outline.normalise else 1.0
        return self.tolerance * scale * (1 - self.factor) / self.launch.count

    def run(self, history: History) -> int:
        self._push(history)
        if not self._close_enough(float(np.abs(self.residuals).sum(dtype=np.float64))):
            self._sweep(history)
        self.launch.values += self.initial
        return history.count

    def _close_enough(self, unsent: float) -> bool:
        error, allowed = unsent / (1 - self.factor), self.tolerance
        if self.launch.outline.normalise:  # dividing by the sum at most doubles the relative error
            total = self.launch.values.sum(dtype=np.float64) + self.initial.sum(dtype=np.float64)
            allowed *= max(abs(float(total)) - error, 0.0) / 2
        return error <= allowed

    def _push(self, history: History) -> None:
        launch, machine = self.launch, self.launch.machine
        queued, woken = np.zeros(launch.count, np.uint8), np.empty(launch.count, np.int64)
        threshold = max(self.threshold, self._noise(self.mass) / launch.count)
        machine.attach(next_mail=queued, woken=woken)
        machine.configure(threshold=threshold)
        frontier = np.flatnonzero(np.abs(self.residuals) > threshold)
        arcs = len(frontier) * machine.arcs // launch.count
        while len(frontier) and (arcs + len(frontier)) * PUSH_COST < machine.arcs + launch.count:
            count, arcs = machine.visit(launch.entries["spread_chunk"], frontier, arcs)
            launch.check()
            history.record(len(frontier))
            arcs, frontier = arcs * count // len(frontier), woken[:count].copy()
            queued[frontier] = 0

    def _sweep(self, history: History) -> None:
        launch = self.launch
        one_way = len(sides_of(launch.outline.direction, launch.topology)) == 1
        even = one_way and launch.proofs and launch.proofs.ignores_edge
        sweep = "even_sweep" if even else "sweep"
        launch.machine.attach(outbox=np.zeros(launch.count, np.float64 if even else launch.module.sent))
        launch.scan(sweep)  # only fills the outboxes
        launch.machine.configure(pulling=True)
        least, stalled = math.inf, 0
        while True:
            change = launch.scan(sweep)
            history.record(launch.count)
            least, stalled = min(least, change), 0 if change < least else stalled + 1
            at_rounding = change <= self._noise(self.mass / (1 - self.factor)) or stalled > 8 / (1 - self.factor)
            if at_rounding or self._close_enough(change * self.factor):
                return

    def _noise(self, amount: float) -> float:
        return ROUNDING * float(np.finfo(self.launch.values.dtype).eps) * amount
