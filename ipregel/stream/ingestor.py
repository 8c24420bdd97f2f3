"""A thread that parses operations while the engine computes, and keeps only a few pieces ahead of it."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ipregel.errors import Error
from ipregel.formats._scan import Names
from ipregel.formats.operations import OperationParser, Parsed, with_ids
from ipregel.formats.rows import Ids
from ipregel.formats.settings import Settings
from ipregel.formats.source import shown
from ipregel.formats.text_ids import TEXT
from ipregel.graph.ids import IdMap
from ipregel.graph.updates import Updates
from ipregel.stream.inlet import Inlet, Stopped

AHEAD = 4  # pieces that are parsed but not yet taken
PATIENCE = 0.25  # seconds; a signal that reaches another thread does not end a wait

log = logging.getLogger("ipregel")


class Chunk(NamedTuple):
    """Operations, and for each its line, its mark (see `Parsed`) and the time at which it was read."""

    updates: Updates
    lines: np.ndarray
    marks: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, updates: Updates, lines: np.ndarray, marks: np.ndarray | None = None) -> "Chunk":
        marks = np.zeros(len(lines), np.uint64) if marks is None else marks
        return cls(updates, lines, marks, np.full(len(lines), time.perf_counter()))

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        chunks = [chunk for chunk in chunks if chunk.size]
        if len(chunks) < 2:
            return chunks[0] if chunks else NOTHING
        updates, *columns = zip(*chunks, strict=True)
        return cls(Updates._concatenate(updates), *map(np.concatenate, columns))

    @property
    def size(self) -> int:
        return len(self.lines)

    def after(self, count: int) -> "Chunk":
        return Chunk(self.updates[count:], self.lines[count:], self.marks[count:], self.times[count:])


NOTHING = Chunk.of(Updates("", [], []), np.empty(0, np.int64))


class Place(NamedTuple):
    """How far a regular file has been followed."""

    path: str
    operations: int = 0
    mark: int = 0  # of the last of those operations
    line: int = 0


class Ingestor:
    def __init__(self, inlet: Inlet, settings: Settings, ids: IdMap, edge_type: Any, skip_bad_lines: bool) -> None:
        self.inlet, self.settings, self.edge_type, self.skip_bad_lines = inlet, settings, edge_type, skip_bad_lines
        self._mode = Ids.INDEX if ids.names is None else Ids.TEXT
        self._integers = not ids.textual
        self.bad_lines = 0
        self.drained = False  # the pipe was empty after the last chunk that was taken
        self.ended = False
        self.failure: BaseException | None = None  # what ended the stream early
        self._queue: queue.SimpleQueue[tuple[Chunk, bool] | BaseException | None] = queue.SimpleQueue()
        self._room, self._stopping = threading.Semaphore(AHEAD), False
        self._reported = 0  # the last line that an earlier run dealt with
        self._guessed_encoding = False
        self._chunks = self._read()

    def skip_to(self, place: Place) -> Chunk | None:
        """Read past what an earlier run applied, and return what was read beyond it.

        If the file does not start with those operations, go back to its start and return None.
        """
        self._reported, left = place.line, place.operations
        for chunk in self._chunks:
            if chunk.size >= left and chunk.marks[left - 1] == place.mark:
                return chunk.after(left)
            if (left := left - chunk.size) <= 0:
                break
        self._reported, self._chunks = 0, self._read()
        return None

    @contextlib.contextmanager
    def running(self, record: Callable[[Chunk], None] | None) -> Iterator[None]:
        """`record` sees each chunk as soon as it is read, in the reading thread."""
        thread = threading.Thread(target=self._work, args=(record,), name="ipregel ingestor", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping = True
            self.inlet.stop()
            self._room.release()
            thread.join()

    def take(self, wait: bool) -> Chunk | None:
        """None if there is nothing yet, or nothing more. Even with `wait`, it returns soon."""
        try:
            item = self._queue.get(wait, PATIENCE)
        except queue.Empty:
            return None
        if item is None or isinstance(item, BaseException):
            self.ended, self.failure = True, item
            return None
        self._room.release()
        chunk, self.drained = item
        return chunk

    def _work(self, record: Callable[[Chunk], None] | None) -> None:
        try:
            for chunk in self._chunks:
                if record and chunk.size:
                    record(chunk)
                self._queue.put((chunk, self.inlet.drained))
                if self._stopping and self.inlet.regular:
                    return
                if not self._stopping:  # else a pipe goes on to the end of its line
                    self._room.acquire()
            self._queue.put(None)
        except Stopped:
            pass
        except BaseException as error:
            self._queue.put(error)

    def _read(self) -> Iterator[Chunk]:
        skip = self._skip if self.skip_bad_lines else None
        parser = OperationParser(self.inlet.source, self.settings, self._mode, self.edge_type, skip)
        for parsed in parser.parse(self.inlet.pieces()):
            if parsed.textual:
                names, parser.names = parser.names, Names()  # so that they do not pile up
                yield from self._named(parsed, names)
            else:
                yield Chunk.of(parsed.updates, parsed.lines, parsed.marks)

    def _skip(self, error: Error, line: int) -> None:
        if line > self._reported:
            self.bad_lines += 1
            log.warning("%s; the line is skipped", error)

    def _named(self, parsed: Parsed, names: Names) -> Iterator[Chunk]:
        updates, lines, marks, _ = parsed
        numbers = np.arange(len(names), dtype=np.uint32)
        try:
            ids = np.array(names.decode(numbers, b"utf-8"), TEXT)
        except UnicodeDecodeError:
            ids = np.array([self._decoded(text.encode("latin-1")) for text in names.decode(numbers, b"latin-1")], TEXT)
        kept = np.ones(len(lines), bool)
        if self._integers:  # beyond int64, so that the parser could not check them
            digits = np.strings.isdecimal(np.strings.replace(ids, "-", "", np.strings.startswith(ids, "-").astype(int)))
            digits &= np.strings.str_len(ids) < 4000
            kept, texts = digits[updates.sources] & digits[updates.targets], ids
            ids = np.array(list(map(int, np.where(digits, ids, "0").tolist())), object)
            for row in np.flatnonzero(~kept).tolist():
                text = texts[updates.targets[row] if digits[updates.sources[row]] else updates.sources[row]]
                error = self.inlet.source.error(lines[row], f"the id {shown(text)} is no integer, as the graph's are")
                if not self.skip_bad_lines:
                    yield Chunk.of(with_ids(updates[:row], ids), lines[:row], marks[:row])
                    raise error
                self._skip(error, lines[row])
        yield Chunk.of(with_ids(updates[kept], ids), lines[kept], marks[kept])

    def _decoded(self, text: bytes) -> str:
        try:
            return text.decode()
        except UnicodeDecodeError:
            if not self._guessed_encoding:
                self._guessed_encoding = True
                self.inlet.source.warn(None, f"{shown(text)} is not UTF-8, and is read as Windows-1252; see --encoding")
            return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in text)
