"""A run from scratch in supersteps on the mutable graph, whether or not it is recorded."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator

import numpy as np

from ipregel._core import Supersteps
from ipregel.compiler import algebra
from ipregel.engine import selective
from ipregel.engine.plan import Plan
from ipregel.incremental.policy import Harness
from ipregel.incremental.replay import _replay
from ipregel.model.outline import Form
from ipregel.model.types import dtype_of

FIRST_WATCH = 4  # supersteps past the expected end before the first search for a cycle


@contextlib.contextmanager
def superstep_loop(harness: Harness, threshold: float, sends: bool, idle: np.ndarray) -> Iterator[Supersteps]:
    """`idle` marks the slots that never run."""
    machine, outline, entries = harness.machine, harness.outline, dict(harness.entries)
    machine.configure(min(outline.rounds or 0, sys.maxsize), threshold)
    arrays = {"halted": idle.view(np.uint8), **_mailboxes(harness, sends)}
    machine.attach(**arrays)
    if outline.form is Form.REDUCE:
        entries.pop("scatter_chunk", None)
    yield Supersteps(machine, entries, harness.totals.itemsize, harness.plan.choice.variant.pulls, False)
    machine.attach(**dict.fromkeys(arrays), woken=None)


def run_supersteps(
    harness: Harness, threshold: float, sends: bool, stops_after: Callable[[int, int], bool], watch: Callable[[], None]
) -> int:
    """`stops_after` is given each superstep and its number of active vertices. Returns the number of supersteps."""
    watched_at = FIRST_WATCH
    with superstep_loop(harness, threshold, sends, harness.graph.alive() == 0) as loop:
        while not loop.finished:
            step = loop.count
            loop.advance(step + 1)
            harness.check()
            if loop.count > step and stops_after(step, loop.active_vertices):
                break
            if loop.count == watched_at and not loop.finished:
                watch()
                watched_at *= 2
    return loop.count


def _mailboxes(harness: Harness, sends: bool) -> dict[str, np.ndarray]:
    """As in the engine, an array is doubled only where one superstep both reads and writes it."""
    count, pulls = harness.graph.slots, harness.plan.choice.variant.pulls
    arrays = {}
    for name, dtype, doubled in (
        ("inbox", dtype_of(harness.outline.message), sends),
        ("mail", np.dtype(np.uint8), sends),
        ("outbox", harness.module.sent, pulls),
        ("sent", np.dtype(np.uint8), pulls),
    ):
        arrays[name] = np.zeros(count, dtype)
        arrays[f"next_{name}"] = np.zeros(count, dtype) if doubled else arrays[name]
    return arrays


def look_for_cycle(harness: Harness, values: np.ndarray) -> None:
    """Raise an error if the values, which are those of a superstep, would improve for ever."""
    graph, plan = harness.graph, harness.plan
    weighted = graph.weight_type is not None and graph.record_type is None
    weights = (graph.least_weight, graph.greatest_weight) if weighted else plan.weights
    if steps_may_improve(plan, weights, lambda: values[: graph.slots][graph.alive() != 0]):
        # The search grades each place in the rows, which have gaps here.
        harness.topology = dataclasses.replace(harness.topology, arc_count=_replay.end_of_rows(harness.machine))
        try:
            selective.check_for_cycle(harness)
        finally:
            harness.machine.attach(labels=None)


def steps_may_improve(plan: Plan, weights: tuple[float, float], get_values: Callable[[], np.ndarray]) -> bool:
    if not plan.choice.variant.order or _prove(plan, weights, None).never_improves:
        return False
    values = get_values()
    proofs = _prove(plan, weights, None if np.isnan(values).any() else (values.min().item(), values.max().item()))
    return bool(proofs.adds_step and not proofs.never_improves)


def _prove(plan: Plan, weights: tuple[float, float], values: tuple[float, float] | None) -> algebra.Proofs:
    return algebra.prove(plan.typed, algebra.Situation(weights, values, plan.parameters))
