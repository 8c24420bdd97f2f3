"""Runs a kernel that keeps the best of its messages."""

from typing import NamedTuple

import numpy as np

from ipregel._history import History
from ipregel.engine import _buckets, _components, _cycles, _traversal
from ipregel.engine.launch import Launch, sides_of
from ipregel.engine.schedules import Facts, can_fail
from ipregel.errors import Error

SAMPLED_WEIGHTS = 63
WIDTH_FACTOR = 32  # a bucket spans this many typical steps, over the square of the mean degree


class EndlessCycle(Error):
    pass


class Start(NamedTuple):
    """The first values. Those that are the worst can improve nothing, so only the others are seeds."""

    span: tuple[float, float]
    worst: np.ndarray  # of one element
    region: slice  # holds every seed
    facts: Facts


def start(launch: Launch) -> Start:
    launch.scan("start")
    bounds, slots = launch.machine.chunk_results()
    layout = np.dtype(
        [("least", launch.values.dtype), ("greatest", launch.values.dtype), ("irregular", "i8")], align=True
    )
    spans = np.ndarray(len(bounds) - 1, layout, slots, strides=(launch.slot_size,))
    least, greatest = spans["least"].min(), spans["greatest"].max()
    best, worst = (least, greatest) if launch.plan.choice.variant.order == "least" else (greatest, least)
    seeded = np.flatnonzero((spans["least"] != worst) | (spans["greatest"] != worst))
    region = slice(bounds[seeded[0]], bounds[seeded[-1] + 1]) if len(seeded) else slice(0, 0)
    ends = np.concatenate([spans["least"], spans["greatest"]])
    equal = bool(np.isin(ends, [best, worst]).all()) and bool(np.isin(launch.values[region], [best, worst]).all())
    both_ways = launch.topology.symmetric or launch.outline.direction == "both"
    facts = Facts(both_ways, equal, not spans["irregular"].any())
    return Start((least.item(), greatest.item()), np.array([worst]), region, facts)


def _seeds(launch: Launch, begun: Start) -> np.ndarray:
    launch.machine.attach(held=begun.worst)
    return np.flatnonzero(launch.values[begun.region] != begun.worst) + begun.region.start


def traverse(launch: Launch, begun: Start, history: History | None = None) -> int:
    seeds, level = _seeds(launch, begun), launch.entries["level_chunk"]
    return _traversal.traverse(launch.machine, level, seeds, launch.values.itemsize, launch.plan.weights[0], history)


def unite(launch: Launch, begun: Start, history: History | None = None) -> int:
    _components.find_roots(launch.machine)
    launch.span("fold")
    launch.span("unfold")
    if history:
        history.record(launch.count)
    return 1


def settle(launch: Launch, begun: Start, history: History | None = None) -> int:
    seeds = _seeds(launch, begun)
    if not len(seeds):
        if history:
            history.record(0)
        return 1
    sign = 1.0 if launch.plan.choice.variant.order == "least" else -1.0
    keys = sign * launch.values[seeds].astype(np.float64)
    width = _bucket_width(launch, seeds, keys, sign)
    return _buckets.settle(launch.machine, launch.entries["relax_chunk"], seeds, keys, width, history)


def _bucket_width(launch: Launch, seeds: np.ndarray, keys: np.ndarray, sign: float) -> float:
    """Narrow buckets repeat little work, and wide ones need few barriers. A dense graph has more to repeat."""
    rows = launch.topology.outgoing
    assert rows
    steps = (
        np.ones(1)
        if rows.weights is None or rows.weights.dtype.names
        else rows.weights[:: len(rows.weights) // SAMPLED_WEIGHTS + 1]
    )
    steps = steps.astype(np.float64)
    with np.errstate(all="ignore"):
        if not can_fail(launch.plan.typed.methods["generate"]):  # these calls are not ones that the run would make
            slots = [launch.machine.probe(launch.entries["level_chunk"], seeds[keys.argmin()], step) for step in steps]
            offers = sign * np.array([np.frombuffer(slot, launch.values.dtype, 1)[0] for slot in slots], np.float64)
            steps = offers - (keys.min() if np.isfinite(keys.min()) else offers.min(initial=np.inf))
        if len(seeds) > SAMPLED_WEIGHTS and not (steps > 0).any():
            steps = np.diff(np.sort(keys[:: len(keys) // SAMPLED_WEIGHTS]))
        steps = np.sort(np.abs(steps[np.isfinite(steps) & (steps != 0)]))
    degree = max(launch.machine.arcs / launch.count, 2.0)
    return min(max(float(steps[len(steps) // 2] if len(steps) else 1.0) * WIDTH_FACTOR / degree**2, 1e-300), 1e300)


def check_for_cycle(launch: Launch) -> None:
    grades = [
        np.zeros(launch.topology.arc_count, np.uint8) for _ in sides_of(launch.outline.direction, launch.topology)
    ]
    for side, graded in enumerate(grades):
        launch.machine.attach(labels=graded)
        launch.scan("grade", side)
    index = _cycles.improving_cycle(launch.machine, grades, launch.plan.choice.variant.lock is not None)
    launch.check()
    if index is not None:
        raise endless_cycle(launch.outline.name, launch.id_at(index), launch.plan.choice.variant.order)


def endless_cycle(name: str, vertex: object, order: str | None) -> Error:
    kind = "negative" if order == "least" else "positive"
    return EndlessCycle(
        f"{name} has no answer: vertex {vertex} is reached through a {kind} cycle, which improves for ever"
    )
