"""A compiled program on fragments. Each fragment that is being computed has a lane: a machine of its own."""

import copy
import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from ipregel._core import Machine
from ipregel.compiler.assembly import Extension, template
from ipregel.defines import EVERYTHING
from ipregel.engine.launch import Launch
from ipregel.engine.plan import Plan
from ipregel.fragments import _lane
from ipregel.fragments.files import Arrays, dtype_from
from ipregel.fragments.memory import release_pages
from ipregel.fragments.workspace import Part, Workspace
from ipregel.graph.topology import WEIGHT_TYPES, Adjacency, Topology
from ipregel.threads import start_threads

TEMPLATES = Path(__file__).with_name("templates")
SHARED_WORK = 4096  # vertices and arcs below which waking other threads costs more than it saves
TURN = np.dtype([(name, np.int64) for name in ("first", "last", "shift", "rows", "members", "crowded", "extra")])


@functools.cache
def own_template(name: str) -> str:
    return (TEMPLATES / f"{name}.pxi").read_text(encoding="utf-8")


def extension_of(*names: str, lists_woken: bool = False) -> Extension:
    """These templates after the engine's. A list of the vertices that messages wake would be as long as the graph."""
    source = "\n\n".join(map(own_template, ("turn", *names)))
    chunks = [line[len("cdef void ") : line.index("(")] for line in source.splitlines() if "_chunk(const Run*" in line]
    replaces = {name: template(f"{name}.pxi").replace(" wake(", " unlisted(") for name in ("push", "deliver_swap")}
    return Extension(source, chunks, {} if lists_woken else replaces)


def as_planned(workspace: Workspace) -> Topology:
    """The graph as planning should see it: everything is stored, and a few weights stand for all."""
    topology, facts = workspace._topology, workspace._facts
    assert topology.outgoing and topology.incoming
    weights = None
    if facts.weight_type is not None:
        weights = np.zeros(1, dtype_from(facts.weight_type))
        if not facts.whole_weights:
            weights[0] = 0.5
    outgoing, incoming = (Adjacency(side.offsets, None, weights) for side in (topology.outgoing, topology.incoming))
    return dataclasses.replace(topology, outgoing=outgoing, incoming=incoming, stored=EVERYTHING)


def launch_on(workspace: Workspace, plan: Plan, threads: int, extension: Extension) -> Launch:
    """The leader, whose machine holds the run's arrays and the whole graph's degrees, but no edge."""
    variant = plan.choice.variant
    lock = "swap" if variant.lock == "swap" else "spinlock"
    variant = variant._replace(lock=lock, pulls=True, always_listed=False, counts_arcs=True)
    plan = dataclasses.replace(plan, choice=plan.choice._replace(variant=variant, stored=EVERYTHING))
    # Without a range of weights the engine does not sum them: the workspace has the sums.
    topology = dataclasses.replace(workspace._topology, stored=EVERYTHING, weight_range=None)
    launch = Launch(plan, topology, threads, extension)
    launch.values = launch.values[:0].copy()  # the budget decides where values live
    launch.machine.attach(values=None)
    release_pages()  # the core has searched the whole table of degrees
    return launch


def rows_in(arrays: Arrays, side: str) -> Any:
    if f"{side}_neighbours" not in arrays or f"{side}_offsets" not in arrays:
        return None
    weights = arrays.get(f"{side}_weights")
    kinds = (None, *WEIGHT_TYPES)
    code = 0 if weights is None else len(kinds) if weights.dtype.names else WEIGHT_TYPES.index(weights.dtype) + 1
    return arrays[f"{side}_offsets"], arrays[f"{side}_neighbours"], weights, code


def address_of(array: np.ndarray | None) -> int:
    return 0 if array is None else int(array.__array_interface__["data"][0])


class Lane:
    def __init__(self, leader: Launch, share: Any, crowded: bool) -> None:
        """`share()` gives the threads that the next call may use."""
        self.launch, self.share, self.crowded = copy.copy(leader), share, crowded
        self.launch.machine = self.machine = Machine(leader.machine.threads, leader.slot_size)
        self.native = _lane.Lane(self.machine, leader.machine)
        self._threads = leader.machine.threads
        self._turn = np.zeros(1, TURN)
        self._extra: np.ndarray | None = None
        self.shift = self.rows = 0

    def turn_to(self, part: Part | None, superstep: int = 0, all_sent: bool = False) -> "Lane":
        """Get ready to work on a fragment's own vertices."""
        first, last = (part.first, part.last) if part else (0, 0)
        self.shift, self.rows = first, last - first
        self._turn[0] = first, last, self.shift, self.rows, 0, self.crowded, 0
        self.native.follow(self._turn, superstep, all_sent)
        return self

    def with_loops(self, arrays: Arrays) -> "Lane":
        """Let the program loop over the rows of an edge cut."""
        self.native.aim(rows_in(arrays, "out"), rows_in(arrays, "in"), self.shift, True)
        return self

    def with_edges(self, part: Part, arrays: Arrays, splits: bool) -> "Lane":
        """Let messages travel along the fragment's edges."""
        if splits:
            self.shift, self.rows = part.first - part.before, len(arrays["members"])
            self._turn[0] = part.first, part.last, self.shift, self.rows, address_of(arrays["members"]), self.crowded, 0
        self.native.aim(rows_in(arrays, "out"), rows_in(arrays, "in"), self.shift, False)
        return self

    def with_extra(self, array: np.ndarray | None) -> "Lane":
        self._extra, self._turn["extra"] = array, address_of(array)
        return self

    def scan(self, name: str, offsets: np.ndarray | None = None) -> tuple[int, int, int, int]:
        """Call a chunk function on every row. Returns the vertices active, awake and sending, and their arcs."""
        function = self.launch.entries[f"{name}_chunk"]
        return self.call(self.native.scan, function, self.shift, self.shift + self.rows, offsets)

    def visit(self, name: str, listed: np.ndarray, work: int = 0) -> int:
        if not len(listed):
            return 0
        function = self.launch.entries[f"{name}_chunk"]
        return int(self.call(self.native.visit, function, listed, max(work, len(listed)) >= SHARED_WORK))

    def call(self, function: Any, *arguments: Any) -> Any:
        start_threads(threads := self.share())
        self.native.use(threads)
        try:
            outcome = function(*arguments)
        finally:
            self.native.use(self._threads)
        self.launch.check()
        return outcome
