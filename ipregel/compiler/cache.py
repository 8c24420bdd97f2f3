"""The folder that holds compiled programs and proofs. It is private to its user."""

import hashlib
import os
import stat
from pathlib import Path

from ipregel.errors import Error


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    """IPREGEL_CACHE, or the user's cache folder, or where that is read-only a folder among the temporary files."""
    if chosen := os.environ.get("IPREGEL_CACHE"):
        candidates = [Path(chosen)]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        candidates = [Path(home, "ipregel"), Path(os.environ.get("TMPDIR") or "/tmp", f"ipregel-{os.getuid()}")]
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
    if status.st_mode & 0o077:
        folder.chmod(0o700)
    if not os.access(folder, os.W_OK):
        raise OSError("it is read-only")
    return folder


def fetch(name: str) -> Path | None:
    """An entry's file, if it is there and whole."""
    path = cache_folder() / name
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return path if content[-64:] == _seal(content[:-64]) else None


def read(name: str) -> bytes | None:
    path = fetch(name)
    return path.read_bytes()[:-64] if path else None


def store(name: str, content: bytes) -> Path:
    """Add an entry, with its checksum at the end. Renaming makes it safe for several processes to store the same."""
    import tempfile

    path = cache_folder() / name
    try:
        with tempfile.TemporaryDirectory(prefix="writing-", dir=path.parent) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(content + _seal(content))
            draft.replace(path)
    except OSError as error:
        raise Error(f"cannot write to the cache {path.parent}: {error.strerror}") from None
    return path


def _seal(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
