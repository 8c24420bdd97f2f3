"""Edges that wait between the passes of partitioning."""

import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ipregel.fragments.memory import Budget, read_at, trim, write_at
from ipregel.graph.rows import EdgeBlock

NAMES = ("sources", "targets", "weights")


def packed(block: EdgeBlock) -> np.ndarray:
    columns = {name: column for name, column in zip(NAMES, block, strict=True) if column is not None}
    records = np.empty(len(block.sources), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        records[name] = column
    return records


def unpacked(records: np.ndarray) -> EdgeBlock:
    return EdgeBlock(*(records[name].copy() for name in records.dtype.names or ()))


class Spool:
    """Numbered heaps of edges in one scratch file, or in memory. Each heap comes back in the order it went in."""

    def __init__(self, budget: Budget, on_disk: bool) -> None:
        self.budget, self.count = budget, 0
        self.block = min(max(budget.room // 1024, 1 << 15), 1 << 19)  # edges in memory at once
        self._file = budget.scratch_file() if on_disk else None
        self._size = 0
        self._batches: list[tuple[np.dtype, int] | np.ndarray] = []
        self._heaps: dict[int, array.array[int]] = defaultdict(lambda: array.array("q"))

    def close(self) -> None:
        self._batches.clear()
        if self._file:
            self._file.close()

    def add(self, records: np.ndarray, ends: np.ndarray | None = None) -> None:
        """Heap k gets the records up to `ends[k]`. Without `ends`, heap 0 gets all."""
        start = 0
        for heap, end in enumerate([len(records)] if ends is None else ends.tolist()):
            if end > start:
                self._heaps[heap].extend((len(self._batches), start, end))
            start = end
        self.count += len(records)
        if self._file is None:
            self._batches.append(records)
            return
        with self.budget.writing():
            write_at(self._file.fileno(), records, self._size)
        self._batches.append((records.dtype, self._size))
        self._size += records.nbytes

    def size_of(self, heap: int) -> int:
        return sum(self._heaps[heap][2::3]) - sum(self._heaps[heap][1::3])

    def blocks(self, heap: int = 0, every: int = 1, first: int = 0) -> Iterator[EdgeBlock]:
        """The heap, or a sample of its pieces. Small pieces are joined, since each block costs some Python."""
        listed = np.array(self._heaps[heap]).reshape(-1, 3)[first % every :: every].tolist()
        waiting: list[list[int]] = []
        size = 0
        for piece in listed:
            if waiting and (size + piece[2] - piece[1] > self.block or self._type(piece) != self._type(waiting[0])):
                yield self._joined(waiting, size)
                waiting, size = [], 0
            waiting.append(piece)
            size += piece[2] - piece[1]
        if waiting:
            yield self._joined(waiting, size)

    def _type(self, piece: list[int]) -> np.dtype:
        batch = self._batches[piece[0]]
        return batch.dtype if isinstance(batch, np.ndarray) else batch[0]

    def _joined(self, pieces: list[list[int]], size: int) -> EdgeBlock:
        trim()
        records, done = np.empty(size, self._type(pieces[0])), 0
        data, width = records.view(np.uint8), records.itemsize
        for number, start, end in pieces:
            batch, into = self._batches[number], data[done * width : (done + end - start) * width]
            if isinstance(batch, np.ndarray):
                into[:] = batch[start:end].view(np.uint8)
            elif self._file:
                read_at(self._file.fileno(), into, batch[1] + start * width)
            done += end - start
        return unpacked(records)
