"""The folder that holds compiled programs and proofs, and beneath it the read-only ones that came with the package.

The folder is private to its user. An entry is named after its content, and ends with a checksum.
"""

import contextlib
import fcntl
import hashlib
import os
import re
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ipregel.errors import Error, UsageError

PRECOMPILED = Path(__file__).with_name("precompiled")
DEFAULT_BOUND = "256M"
SEAL = 64  # bytes
BLOCK = 4096  # the least that a file takes on most disks
ABANDONED_SECONDS = 3600
# IPREGEL_CACHE may name a folder that holds other things, which must never be deleted.
ENTRY = re.compile(r"(program_|proof-)[0-9a-f]{32}\.(so|pyx|json)")
SCRATCH = re.compile(r"(building|writing)-[a-z0-9_]{8}|(program_|proof-)[0-9a-f]{32}\.\w+\.lock")


class Entry(NamedTuple):
    used: float
    size: int
    path: Path


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    """IPREGEL_CACHE, or the user's cache folder, or where that is read-only a folder among the temporary files."""
    if chosen := os.environ.get("IPREGEL_CACHE"):
        candidates = [Path(chosen)]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        candidates = [Path(home, "ipregel")] if os.path.isabs(home) else []  # a container's user may have no home
        candidates.append(Path(os.environ.get("TMPDIR") or "/tmp", f"ipregel-{os.getuid()}"))
    reasons = []
    for folder in candidates:
        try:
            return _claim(folder.absolute())
        except OSError as error:
            reasons.append(f"{folder}: {error.strerror or error}")
    raise Error(f"there is no folder for compiled programs ({'; '.join(reasons)}); name one in IPREGEL_CACHE")


def _claim(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    # Whoever can write here can run code as this user.
    if status.st_uid != os.getuid() or folder.lstat().st_uid not in (0, os.getuid()):
        raise OSError("it belongs to another user")
    if status.st_mode & stat.S_ISVTX:
        raise OSError("it is shared with other users")
    if not os.access(folder, os.W_OK):
        raise OSError("it is read-only")
    if status.st_mode & 0o077:
        folder.chmod(0o700)
    return folder


def precompiled(name: str) -> Path | None:
    """These have no checksum, since those who repackage a wheel may strip its libraries."""
    path = PRECOMPILED / name
    return path if os.environ.get("IPREGEL_PRECOMPILED") != "0" and path.is_file() else None


def read(name: str) -> bytes | None:
    """An entry's content, if it is there and whole."""
    path = cache_folder() / name
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # for `_trim`
    return content[:-SEAL] if content[-SEAL:] == _seal(content[:-SEAL]) else None


def store(name: str, content: bytes) -> None:
    """Add an entry. Renaming makes it safe for several processes to store the same."""
    import shutil
    import tempfile

    path = cache_folder() / name
    _trim(size_bound() - len(content))
    try:
        with tempfile.TemporaryDirectory(prefix="writing-", dir=path.parent) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(content + _seal(content))
            shutil.rmtree(path, ignore_errors=True)  # a folder of that name would stand in the way for good
            draft.replace(path)
    except OSError as error:
        raise Error(f"cannot write to the cache {path.parent}: {error.strerror}") from None


def _seal(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


@contextlib.contextmanager
def turn(name: str) -> Iterator[None]:
    """One thread or process at a time works on an entry, and nobody deletes it meanwhile. A killed one lets go.

    Where the file system has no locks, all go ahead, which only repeats work.
    """
    with _locked(cache_folder() / f"{name}.lock", fcntl.LOCK_EX):
        yield


@contextlib.contextmanager
def _locked(path: Path, mode: int) -> Iterator[bool]:
    """Yields False if another holds the lock, and the mode is not to wait."""
    with contextlib.ExitStack() as stack:
        free = True
        try:
            while True:
                file = stack.enter_context(open(path, "ab"))
                fcntl.flock(file, mode)
                stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # closing would leave it with a forked child
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                        break
                stack.close()  # the last holder deleted this file, so newcomers lock another
            stack.callback(path.unlink, missing_ok=True)
        except OSError as error:
            free = not isinstance(error, BlockingIOError)
        yield free


def size_bound() -> int:
    text = os.environ.get("IPREGEL_CACHE_SIZE") or DEFAULT_BOUND
    if not (parts := re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", text.strip().upper())):
        raise UsageError(f"IPREGEL_CACHE_SIZE must be a size such as 500M or 2G, not {text!r}")
    return int(float(parts[1]) * 1024 ** " KMGT".index(parts[2] or " "))


def entries(pattern: re.Pattern[str] = ENTRY) -> list[Entry]:
    """The least recently used first."""
    found = []
    with os.scandir(cache_folder()) as listing:
        for item in listing:
            if pattern.fullmatch(item.name):
                with contextlib.suppress(FileNotFoundError):
                    status = item.stat(follow_symlinks=False)
                    found.append(Entry(status.st_mtime, max(status.st_size, BLOCK), Path(item.path)))
    return sorted(found, key=lambda entry: entry.used)


def clear() -> None:
    """Running programs are unharmed: they have loaded what they need, or hold its lock."""
    _trim(0)


def _trim(room: int) -> None:
    """Delete what killed processes left, and then the least recently used entries until the rest fit."""
    import shutil

    for used, _, path in entries(SCRATCH):
        if path.suffix == ".lock":
            with _locked(path, fcntl.LOCK_EX | fcntl.LOCK_NB):
                pass
        elif time.time() - used > ABANDONED_SECONDS:
            shutil.rmtree(path, ignore_errors=True)
    listed = entries()
    excess = sum(entry.size for entry in listed) - room
    for _, size, path in listed:
        if excess <= 0:
            break
        with _locked(Path(f"{path}.lock"), fcntl.LOCK_EX | fcntl.LOCK_NB) as free, contextlib.suppress(OSError):
            if free:
                excess -= size
                path.unlink()
