"""What passes between the processes of a run: typed buffers of border vertices' indices and items.

Each process holds a range of the fragments. Its fragments leave what they have for other vertices in arrays that they
share, combined already. Between rounds, the entries that another process needs are packed and sent to it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ipregel.fragments.memory import bytes_of, parts
from ipregel.fragments.pipeline import Traffic
from ipregel.fragments.workspace import Workspace, side_arrays


class Peers(Protocol):
    """The processes of a run. All of them make the same calls, in the same order."""

    rank: int
    size: int

    def all_to_all(self, buffers: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send `buffers[k]`, an array of bytes, to process k. Returns what each process sent to this one."""


class Alone:
    rank, size = 0, 1

    def all_to_all(self, buffers: Sequence[np.ndarray]) -> list[np.ndarray]:
        return list(buffers)


class Parcel(NamedTuple):
    indices: np.ndarray  # int64, each once
    columns: list[np.ndarray]  # an item for each index, from each of the arrays that were exchanged


class Exchange:
    def __init__(self, workspace: Workspace, peers: Peers, traffic: Traffic) -> None:
        self.workspace, self.peers, self.traffic = workspace, peers, traffic
        count, size = workspace.fragment_count, peers.size
        shares = [range(count * rank // size, count * (rank + 1) // size) for rank in range(size)]
        firsts = [*(part.first for part in workspace._parts), workspace.vertex_count]
        self.ranges = [slice(firsts[share.start], firsts[share.stop]) for share in shares]
        self.fragments, self.owned = shares[peers.rank], self.ranges[peers.rank]
        self.alone = size == 1
        self._wanted: list[np.ndarray] | None = None

    def swap(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send `arrays[k]` to process k. All have one type."""
        if self.alone:
            return list(arrays)
        self.traffic.bytes_sent += sum(array.nbytes for rank, array in enumerate(arrays) if rank != self.peers.rank)
        received = self.peers.all_to_all([bytes_of(array) for array in arrays])
        return [data.view(arrays[0].dtype).reshape(-1, *arrays[0].shape[1:]) for data in received]

    def gather(self, array: np.ndarray) -> np.ndarray:
        """Every process's array, one after another."""
        return array if self.alone else np.concatenate(self.swap([array] * self.peers.size), dtype=array.dtype)

    def total(self, *numbers: float) -> list[float]:
        return list(numbers if self.alone else self.gather(np.array([numbers])).sum(axis=0).tolist())

    def _send(self, indices: list[np.ndarray], arrays: Sequence[np.ndarray]) -> list[Parcel]:
        columns = [self.swap([array[each] for each in indices]) for array in arrays]
        parcels = [Parcel(each, [column[k] for column in columns]) for k, each in enumerate(self.swap(indices))]
        return [parcel for parcel in parcels if len(parcel.indices)]

    def to_owners(self, flags: np.ndarray, arrays: Sequence[np.ndarray], absorb: Callable[[Parcel], None]) -> None:
        """Send the flagged entries of other processes' vertices, and lower their flags."""
        if self.alone:
            return
        indices = [np.flatnonzero(flags[each]) + each.start for each in self.ranges]
        indices[self.peers.rank] = np.empty(0, np.int64)
        parcels = self._send(indices, arrays)
        flags[np.concatenate(indices)] = 0
        for parcel in parcels:
            absorb(parcel)

    def to_copies(self, flags: np.ndarray, arrays: Sequence[np.ndarray]) -> None:
        """Send the flagged entries of this process's vertices to those with an edge to them, and flag them there."""
        if self.alone:
            return
        if self._wanted is None:
            self._wanted = self.swap(self._neighbours())
        for indices, columns in self._send([each[flags[each] != 0] for each in self._wanted], arrays):
            flags[indices] = 1
            for array, column in zip(arrays, columns, strict=True):
                array[indices] = column

    def _neighbours(self) -> list[np.ndarray]:
        """Each other process's vertices that this one's rows name."""
        named = np.zeros(self.workspace.vertex_count, bool)
        for number in self.fragments:
            arrays = self.workspace._load(number, side_arrays("out", False) | side_arrays("in", False), False)
            for neighbours in {id(arrays[name]): arrays[name] for name in ("out_neighbours", "in_neighbours")}.values():
                for part in parts(0, len(neighbours)):
                    named[neighbours[part]] = True
        named[self.owned] = False
        return [np.flatnonzero(named[each]) + each.start for each in self.ranges]

    def to_first(self, arrays: Sequence[np.ndarray], absorb: Callable[[list[np.ndarray]], None]) -> None:
        """Hand these arrays to process 0, which calls `absorb` on those of each process."""
        columns = [
            self.swap([array if rank == 0 else array[:0] for rank in range(self.peers.size)]) for array in arrays
        ]
        for received in zip(*columns, strict=True):
            absorb(list(received))
