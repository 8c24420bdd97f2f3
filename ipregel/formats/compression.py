"""gzip, bzip2, xz, zstd and zip: told by content when reading, by extension when writing."""

import contextlib
import io
import os
import re
from collections.abc import Iterator
from typing import IO, Any

from ipregel.errors import Error
from ipregel.formats.extras import require

SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK\x03\x04",
}
EXTENSIONS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}


def compression_of(start: bytes) -> str | None:
    return next((kind for kind, signature in SIGNATURES.items() if re.match(signature, start)), None)


def plain_suffix(name: str) -> str:
    """The extension that says what a file holds: `.csv` for `Roads.CSV.gz`."""
    stem, suffix = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if suffix in EXTENSIONS else suffix


def decompressing(file: Any, kind: str, name: str) -> Any:
    """A reader of what `file` holds. It raises if the archive is damaged or ends early."""
    if kind == "gzip":
        import gzip

        return gzip.GzipFile(fileobj=file, mode="rb")
    if kind == "zip":
        return _only_member(file, name)
    if kind == "bzip2":
        import bz2

        return io.BufferedReader(_Frames(file, bz2.BZ2Decompressor))
    if kind == "xz":
        import lzma

        return io.BufferedReader(_Frames(file, lzma.LZMADecompressor))
    zstandard = require("zstandard", "zstd", name)
    return io.BufferedReader(_Frames(file, zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj))


class _Frames(io.RawIOBase):
    """Archives laid end to end, as parallel compressors write them.

    The libraries' own readers stop without a word at a damaged later frame (bzip2, xz) or a cut one (zstd).
    """

    def __init__(self, file: IO[bytes], new_frame: Any) -> None:
        self._pieces = self._unpack(file, new_frame)
        self._left = memoryview(b"")

    @staticmethod
    def _unpack(file: IO[bytes], new_frame: Any) -> Iterator[bytes]:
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

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._left:
            self._left = memoryview(next(filter(None, self._pieces), b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size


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
