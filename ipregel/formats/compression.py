"""gzip, bzip2, xz, zstd, zip and tar: told by content when reading, by extension when writing."""

import contextlib
import io
import os
import re
from collections.abc import Iterable, Iterator
from typing import IO, Any

from ipregel.errors import Error
from ipregel.formats.extras import require

SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK\x03\x04",
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
}
EXTENSIONS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}


def compression_of(start: bytes) -> str | None:
    return next((kind for kind, signature in SIGNATURES.items() if re.match(signature, start)), None)


def plain_suffix(name: str) -> str:
    """The extension that says what a file holds: `.csv` for `Roads.CSV.gz`."""
    stem, suffix = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if suffix in EXTENSIONS else suffix


class Pieces(io.RawIOBase):
    """A file that reads from an iterator of bytes."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces, self._left = filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size


def pieces_of(file: Any) -> Iterator[bytes]:
    return iter(lambda: file.read(1 << 18), b"")


def unpacking(file: Any, kind: str, name: str) -> Iterator[bytes]:
    """What `file` holds, in pieces. It raises if the archive is damaged or ends early."""
    if kind == "gzip":
        import gzip

        return pieces_of(gzip.GzipFile(fileobj=file, mode="rb"))
    if kind == "bzip2":
        import bz2

        return _frames(file, bz2.BZ2Decompressor)
    if kind == "xz":
        import lzma

        return _frames(file, lzma.LZMADecompressor)
    if kind == "zstd":
        zstandard = require("zstandard", "zstd", name)
        return _frames(file, zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj)
    return pieces_of(_only_member(file, name)) if kind == "zip" else _graph_member(file, name)


def _frames(file: IO[bytes], new_frame: Any) -> Iterator[bytes]:
    """Archives laid end to end, as parallel compressors write them.

    The libraries' own readers stop without a word at a damaged later frame (bzip2, xz) or a cut one (zstd).
    """
    frame = None
    while data := file.read(1 << 12):  # small, since zstd cannot bound what it unpacks at once
        while data := data if frame else data.lstrip(b"\0"):
            frame = frame or new_frame()
            if hasattr(frame, "needs_input"):
                yield frame.decompress(data, 1 << 20)
                while not (frame.eof or frame.needs_input):
                    yield frame.decompress(b"", 1 << 20)
            else:
                yield frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError("it ends early")


def _graph_member(file: Any, name: str) -> Iterator[bytes]:
    """KONECT publishes `NAME/out.NAME` in a tar archive, and SuiteSparse `NAME/NAME.mtx`."""
    import tarfile

    found: list[str] = []
    with tarfile.open(fileobj=file, mode="r|") as archive:
        for member in archive:
            if member.isfile() and re.search(r"(^|/)(out\.[^/]+|([^/]+)/\3\.mtx)$", member.name):
                found.append(member.name)
                if len(found) > 1:
                    raise Error(f"{name} holds both {found[0]} and {found[1]}; unpack it and name the graph")
                yield from pieces_of(archive.extractfile(member))
    if not found:
        raise Error(f"{name} is a tar archive without a KONECT or SuiteSparse graph; unpack it and name the graph")
    for _ in pieces_of(file):  # the compressor's checksum comes last
        pass


def _only_member(file: Any, name: str) -> IO[bytes]:
    import zipfile

    if not file.seekable():
        raise Error(f"{name}: a zip archive cannot be read from a pipe; unpack it first")
    archive = zipfile.ZipFile(file)
    members = [member for member in archive.namelist() if not re.search(r"/$|^__MACOSX/|(?i:readme)[^/]*$", member)]
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise Error(f"{name} is a workbook or an office document, not a graph file; save the edges as CSV")
    if len(members) != 1 or members[0].endswith(".npy"):
        raise Error(f"{name} is a zip archive of {', '.join(members[:5]) or 'nothing'}; unpack it and name the graph")
    return archive.open(members[0])


def check_compressor(name: str) -> None:
    if name.lower().endswith(".zst"):
        require("zstandard", "zstd", name)


def compressing(file: IO[bytes], name: str) -> contextlib.AbstractContextManager[Any]:
    kind = EXTENSIONS.get(os.path.splitext(name.lower())[1])
    if kind == "gzip":
        import gzip

        return gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0)
    if kind == "bzip2":
        import bz2

        return bz2.BZ2File(file, "wb")
    if kind == "xz":
        import lzma

        return lzma.LZMAFile(file, "wb", preset=1)
    if kind == "zstd":
        return require("zstandard", "zstd", name).ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    return contextlib.nullcontext(file)
