"""Files that appear whole or not at all."""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from ipregel.errors import Error

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A path to write to, which replaces `path` when the block succeeds and is removed when it fails.

    A device or a pipe cannot be replaced, so it is given as it is. An `OSError` becomes an `Error` that names `path`.
    """
    check_writable(path)
    with writing_errors(path):
        if is_stream(path):
            yield Path(path)
            return
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            with contextlib.suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Raise now the `Error` that writing to `path` would raise after the computation."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise Error(f"cannot write {name!r}: it is not a file name")
    if os.path.isdir(name) or name.endswith(os.sep):
        raise Error(f"cannot write {name}: it names a folder, not a file")
    with writing_errors(name):
        try:
            os.stat(name)
        except FileNotFoundError:
            pass
        else:
            if not os.access(name, os.W_OK):
                raise Error(f"cannot write {name}: permission denied")
        if is_stream(name):
            return
        folder = Path(os.path.realpath(name)).parent
        if not folder.is_dir():
            raise Error(f"cannot write {name}: the folder {folder} does not exist")
        # Permission bits say nothing of read-only mounts, quotas or /proc, so try it.
        probe = folder / f".{os.urandom(6).hex()}.part"
        probe.touch(exist_ok=False)
        probe.unlink()


def is_stream(path: PathLike) -> bool:
    """Whether `path` is a device, a pipe, or a descriptor that the shell opened, such as /dev/stdout."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def writing_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has seen enough, as `head` does: not a fault of the file
    except OSError as error:
        raise Error(f"cannot write {os.fspath(path)}: {(error.strerror or str(error)).lower()}") from None
