"""A vertex program or a kernel, compiled and joined to the driver."""

import sys
from collections.abc import Callable, Iterable

import numpy as np

from ipregel.compiler import ir
from ipregel.compiler.usage import reachable
from ipregel.engine.launch import sides_of
from ipregel.engine.plan import Plan
from ipregel.fragments.driver import Driver
from ipregel.fragments.exchange import Parcel
from ipregel.fragments.files import Arrays
from ipregel.fragments.lanes import Lane, extension_of, launch_on
from ipregel.fragments.workspace import Part, side_arrays
from ipregel.model.outline import Form
from ipregel.model.types import Array, Type, dtype_of, with_width

BYTES_PER_ROW = 24  # of the lists that a fragment's turn makes


class Session:
    def __init__(self, plan: Plan, driver: Driver) -> None:
        self.driver, self.budget, self.outline = driver, driver.budget, plan.typed.outline
        variant = plan.choice.variant
        extension = extension_of("supersteps", *["selective"] * bool(variant.order), *["linear"] * variant.linear)
        self.launch = launch_on(driver.workspace, plan, driver.limits.threads, extension)
        driver.peers.require_same("program", self.launch.module.source)
        self.plan, self.count = plan, driver.workspace.vertex_count
        self.lanes = [Lane(self.launch, lambda: driver.share, driver.lanes > 1) for _ in range(driver.lanes)]
        driver.halts += [lane.native.halt for lane in self.lanes]
        self.against = sides_of(self.outline.direction, self.launch.topology)
        self.value_type, self.message_type = dtype_of(self.outline.value), dtype_of(self.outline.message)
        self.values = np.zeros(0, self.value_type)
        self._provide(plan.used.keys())

    def attach(self, **arrays: np.ndarray | None) -> None:
        self.launch.machine.attach(**arrays)

    def new_values(self, hot: bool) -> None:
        self.values = self.budget.zeros(self.count, self.value_type, hot=hot)
        self.attach(values=self.values)

    def drop_arrays(self, *names: str) -> None:
        self.attach(**dict.fromkeys(names))
        if "values" in names:
            self.values = np.zeros(0, self.value_type)

    def _provide(self, used: Iterable[str]) -> None:
        """Get what the program can reach with the parameters as they are."""
        self.used = used = set(used)
        workspace, weighs = self.driver.workspace, "edge.weight" in used
        if "vertex.out_weight" in used and workspace._facts.weight_range:
            self.attach(out_weights=workspace._table("out_weights"))
        self.for_loops = set().union(*(side_arrays(side, weighs) for side in ("out", "in") if f"{side}_edges" in used))
        if self.driver.splits and (self.for_loops or self.outline.form is Form.REDUCE):
            from ipregel.fragments.regrouping import with_whole_rows

            self.driver.use(with_whole_rows(self.driver))

    def refresh_parameters(self) -> None:
        before = self.launch.packed.struct.tobytes()
        self.launch.refresh_parameters()
        if self.launch.packed.struct.tobytes() != before:
            self._provide(reachable(self.plan.typed, self.launch.packed.values))

    def sides(self, forward: bool) -> list[str]:
        """The rows that lead from senders to receivers, or back."""
        return ["out" if against != forward else "in" for against in self.against]

    def along(self, forward: bool) -> set[str]:
        """The arrays that it takes to pass messages."""
        weighs = self.outline.form is not Form.SUPERSTEPS and "edge.weight" in self.used
        return set().union(
            *(side_arrays(side, weighs) for side in self.sides(forward)), ["members"] * self.driver.splits
        )

    def neighbours(self, forward: bool) -> list[str]:
        """The arrays that name the vertices which messages go to, or come from."""
        return ["members"] if self.driver.splits else [f"{side}_neighbours" for side in self.sides(forward)]

    def costs(
        self, names: set[str], per_row: int = BYTES_PER_ROW
    ) -> tuple[Callable[[Part], int], Callable[[Part], int]]:
        return (lambda part: part.contents.nbytes(names)), (lambda part: part.length("out_offsets") * per_row)

    def on_edges(self, lane: int, number: int, arrays: Arrays, superstep: int = 0, all_sent: bool = False) -> Lane:
        part = self.driver.parts[number]
        return self.lanes[lane].turn_to(part, superstep, all_sent).with_edges(part, arrays, self.driver.splits)

    def of_rows(self, array: np.ndarray, number: int, arrays: Arrays) -> np.ndarray:
        """The items of the vertices that have a row in this fragment."""
        return array.take(arrays["members"]) if self.driver.splits else array[self.driver.parts[number].owned]

    def arcs_of(self, rows: np.ndarray, arrays: Arrays) -> int:
        """About the work of sending from these rows."""
        offsets = arrays[f"{self.sides(True)[0]}_offsets"]
        return int((offsets[rows[:4096] + 1] - offsets[rows[:4096]]).sum())

    def absorb(self, parcel: Parcel) -> None:
        """Combine messages from another process into the mailboxes."""
        self.lanes[0].turn_to(None).with_extra(parcel.columns[0]).visit("absorb", parcel.indices)

    def publish(self, superstep: int) -> tuple[np.ndarray, Type]:
        """The published values of this process's vertices, and their type."""
        driver, output = self.driver, self.launch.module.output
        if isinstance(output, Array):
            widths: list[int] = []
            first = [number for number in driver.own if driver.parts[number].last > driver.parts[number].first][:1]

            def measure(lane: int, number: int, arrays: Arrays) -> None:
                turn = self.lanes[lane].turn_to(driver.parts[number], superstep).with_loops(arrays)
                slot = turn.call(turn.machine.probe, self.launch.entries["measure_chunk"], turn.shift, 0)
                widths.append(int.from_bytes(slot[:8], sys.byteorder))

            driver.pipeline.sweep(first, self._for_output(), measure)
            width = int([*driver.exchange.gather(np.array(widths, np.int64)), self.outline.width or 0][0])
            self.launch.packed.set_widths(self.outline.width or 0, width, self.plan.typed)
            output = with_width(output, width)
        dtype = dtype_of(output)
        if "output" not in self.plan.typed.methods:
            return self.values[driver.exchange.owned], output
        owned = driver.exchange.owned
        published = self.budget.zeros(owned.stop - owned.start, dtype)

        def write(lane: int, number: int, arrays: Arrays) -> None:
            part = driver.parts[number]
            into = published[part.first - owned.start : part.last - owned.start]
            self.lanes[lane].turn_to(part, superstep).with_loops(arrays).with_extra(into).scan("output")
            self.lanes[lane].with_extra(None)

        driver.pipeline.sweep(driver.own, self._for_output(), write)
        self.drop_arrays("values")
        return published, output

    def _for_output(self) -> set[str]:
        method = self.plan.typed.methods.get("output")
        loops = method and any(isinstance(node, ir.ForEdges) for node in ir.walk(method.body))
        return self.for_loops if loops else set()
