"""A compiled program, joined to a graph and to the core's threads."""

import contextlib
import struct
import sys
from typing import Any

import numpy as np

from ipregel._core import Machine
from ipregel.compiler import toolchain
from ipregel.compiler.assembly import Extension, assemble
from ipregel.compiler.lowering import FaultSite
from ipregel.compiler.source import located
from ipregel.compiler.usage import reachable
from ipregel.defines import Stored
from ipregel.engine.binding import check_fields
from ipregel.engine.parameters import Packed, parameter_values
from ipregel.engine.plan import Plan
from ipregel.engine.variants import choose_variant
from ipregel.graph.topology import WEIGHT_TYPES, Adjacency, Topology
from ipregel.model.types import Array, dtype_of, with_width

LEAST_SLOT = 32  # bytes for each chunk's totals; the schedules put their own small results there


class Launch:
    def __init__(self, plan: Plan, topology: Topology, threads: int, extension: Extension | None = None) -> None:
        self.plan, self.topology, self.outline = plan, topology, plan.typed.outline
        self.module = assemble(plan.typed, plan.choice.variant, extension)
        self.entries = toolchain.load(self.module.source, self.outline.name)
        self.count = topology.ids.count
        self.slot_size = max(LEAST_SLOT, -(-self.module.totals.itemsize // 8) * 8)
        self.machine = Machine(threads, self.slot_size)
        self.machine.set_graph(
            topology.ids,
            _rows(topology.outgoing, plan.choice.stored, "OUT"),
            _rows(topology.incoming, plan.choice.stored, "IN"),
            sides_of(self.outline.direction, topology),
            topology.arc_count,
            plan.choice.variant.wide_indices,
        )
        self.packed = Packed(plan.typed, self.module.parameters, topology.ids)
        self.packed.update(plan.parameters)
        self.totals = np.zeros(1, self.module.totals)
        self.values = np.zeros(self.count, dtype_of(self.outline.value))
        self.machine.attach(parameters=self.packed.struct, totals=self.totals, values=self.values)
        self.proofs = plan.proofs  # narrowed once the first values are known
        self.seconds_to_start = 0.0
        self._has_out_weights = False
        self._provide(plan.used)

    def _provide(self, used: dict[str, Any]) -> None:
        if "vertex.out_weight" in used and self.topology.weight_range and not self._has_out_weights:
            self.machine.attach_out_weights()
            self._has_out_weights = True

    def refresh_parameters(self) -> None:
        """`stop` is plain Python, and may have changed a field."""
        plan, ids = self.plan, self.topology.ids
        check_fields(plan.program, ids)
        if self.packed.update(parameter_values(plan.program, plan.typed, ids)):
            used = reachable(plan.typed, self.packed.values)
            choose_variant(plan.typed, used, plan.defines, self.topology.stored, self.topology.directed)
            self._provide(used)

    def scan(self, name: str, argument: int = -1) -> float:
        amount = self.machine.scan(self.entries[f"{name}_chunk"], argument)
        self.check()
        return amount

    def span(self, name: str) -> None:
        self.machine.span(self.entries[f"{name}_chunk"])
        self.check()

    def check(self) -> None:
        """Raise the fault that ended the run, if one did."""
        if fault := self.machine.fault():
            index, site, details = fault
            if site < 0:
                raise MemoryError
            known = self.module.faults[site - 1]
            raise located(known.site, f"{_describe(known, details)} (at vertex {self.id_at(index)})")

    def id_at(self, index: int) -> object:
        ids = self.topology.ids
        return ids.at(np.array([index if ids.rank_of is None else ids.rank_of[index]])).item(0)

    def publish(self) -> np.ndarray:
        """The published values, by rank."""
        if self.topology.ids.index_of is None and "output" not in self.plan.typed.methods:
            return self.values
        output = self.module.output
        if isinstance(output, Array) and self.count:
            width = int.from_bytes(self.machine.probe(self.entries["measure_chunk"], 0, 0)[:8], sys.byteorder)
            self.check()
            self.packed.set_widths(self.outline.width or 0, width, self.plan.typed)
            output = with_width(output, width)
        published = np.zeros(self.count, dtype_of(output))
        self.machine.attach(published=published)
        self.span("publish")
        return published


def sides_of(direction: str, topology: Topology) -> list[bool]:
    """For each way in which messages travel, whether it is against the edges."""
    if direction == "both" and topology.directed:
        return [False, True]
    return [direction == "in"]  # each edge of an undirected graph already goes both ways


def _rows(adjacency: Adjacency | None, stored: Stored, side: str) -> Any:
    if adjacency is None or Stored[f"{side}_NEIGHBOURS_COUNT"] not in stored:
        return None
    neighbours = adjacency.neighbours if Stored[f"{side}_NEIGHBOUR_IDS"] in stored else None
    weights = adjacency.weights if Stored[f"{side}_NEIGHBOUR_WEIGHTS"] in stored else None
    weight_type = (
        0
        if weights is None
        else len(WEIGHT_TYPES) + 1
        if weights.dtype.names
        else WEIGHT_TYPES.index(weights.dtype) + 1
    )
    return adjacency.offsets, adjacency.offsets[1:], neighbours, weights, weight_type


def _describe(fault: FaultSite, words: list[int]) -> str:
    codes = [{"f": "d", "u": "Q", "b": "?7x"}.get(getattr(type_, "kind", ""), "q") for type_ in fault.details]
    details = struct.unpack_from("=" + "".join(codes), struct.pack("=4q", *words))
    with contextlib.suppress(ValueError):  # a format that does not suit the number
        return fault.text.format(*details)
    return f"{fault.text} {details}"
