"""Runs a program in strict supersteps."""

import logging
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipregel._core import Supersteps
from ipregel._history import History
from ipregel.engine.launch import Launch
from ipregel.model.outline import has_method
from ipregel.model.types import dtype_of

log = logging.getLogger("ipregel")


class Outcome(NamedTuple):
    supersteps: int
    converged: bool


def run_supersteps(
    launch: Launch, history: History, limit: int | None, threshold: float = 0.0, watch: Callable[[], None] | None = None
) -> Outcome:
    """`watch` is called between supersteps, ever more rarely, so that it adds a bounded share to the work."""
    outline, program, variant = launch.outline, launch.plan.program, launch.plan.choice.variant
    _allocate(launch)
    launch.machine.configure(min(outline.rounds or 0, sys.maxsize), threshold)
    loop = Supersteps(
        launch.machine, launch.entries, launch.totals.itemsize, variant.pulls, variant.always_listed, history
    )
    extra = history.skip = int(outline.in_rounds)  # a kernel with rounds takes a superstep to begin the first
    last = sys.maxsize if limit is None else min(limit + extra, sys.maxsize)
    stops, stopped, watched_at = has_method(program, "stop"), False, 4
    while loop.count < last and not loop.finished and not stopped:
        before = loop.count
        loop.advance(min(last, before + 1 if stops else watched_at if watch else last))
        launch.check()
        if watch and loop.count == watched_at and not loop.finished:
            watch()
            watched_at *= 2
        if stops and loop.count > max(before, extra):
            totals = {name: launch.totals[f"amount{k}"].item() for k, name in enumerate(outline.totals)}
            stopped = bool(program.stop(loop.count - 1 - extra, totals))  # type: ignore[attr-defined]
            launch.refresh_parameters()
    log.debug("%d supersteps: %d pulled, %d visited a list", loop.count, loop.pulled, loop.listed)
    launch.machine.attach(inbox=None, next_inbox=None, outbox=None, next_outbox=None, held=None, mutexes=None)
    return Outcome(max(loop.count - extra, 0), loop.finished or stopped)


def _allocate(launch: Launch) -> None:
    """An array is doubled only where one superstep both reads and writes it."""
    machine, count, choice = launch.machine, launch.count, launch.plan.choice
    variant, message = choice.variant, dtype_of(launch.outline.message)

    def pair(name: str, dtype: np.dtype | type, doubled: bool) -> None:
        first = np.zeros(count, dtype)
        machine.attach(**{name: first, f"next_{name}": np.zeros(count, dtype) if doubled else first})

    if variant.lock:
        pair("inbox", message, choice.sends)
    pair("mail", np.uint8, choice.sends)
    pair("outbox", launch.module.sent, variant.pulls)
    pair("sent", np.uint8, variant.pulls)
    machine.attach(halted=np.zeros(count, np.uint8))
    if launch.module.held is not None:
        machine.attach(held=np.zeros(count, launch.module.held))
    if variant.lock == "mutex":
        machine.attach_mutexes()
