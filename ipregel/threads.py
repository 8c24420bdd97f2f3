"""How many threads to use, and starting them."""

import math
import operator
import os
import re
from pathlib import Path

from ipregel import _threads
from ipregel.errors import Error, UsageError

MAX_THREADS = 1024


def resolve_threads(threads: int | None) -> int:
    """The count that the user gave, checked, or else the CPUs that this process may really use. They are started."""
    try:
        count = min(usable_cpus(), MAX_THREADS) if threads is None else operator.index(threads)
    except TypeError:
        raise UsageError(f"the number of threads must be a whole number, not {threads!r}") from None
    if not 1 <= count <= MAX_THREADS:
        raise UsageError(f"the number of threads must be between 1 and {MAX_THREADS}, not {count}")
    start_threads(count)
    return count


def start_threads(count: int) -> None:
    """Have a team ready for the calling thread, before its work takes the memory that their stacks need."""
    if error := _threads.start(count, _stack_size()):
        raise Error(
            f"cannot start {count} threads ({os.strerror(error)}): there is not enough memory for them, or a limit on "
            "processes is reached; ask for fewer"
        )


def _stack_size() -> int:
    """That of OpenMP's threads in bytes, or 0 for the system's own."""
    asked = re.fullmatch(r"\s*([0-9]{1,9})\s*([BKMG]?)\s*", os.environ.get("OMP_STACKSIZE", "").upper())
    return int(asked[1]) * 1024 ** "BKMG".index(asked[2] or "K") if asked else 0


def usable_cpus() -> int:
    """The least of the affinity mask, the container's quota and OMP_NUM_THREADS."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isascii() and asked.isdigit() and int(asked) > 0:
        limits.append(int(asked))
    return min(limits + cgroup_quotas(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")))


def cgroup_quotas(root: Path, membership: Path) -> list[int]:
    """The CPU quotas, rounded up, of this process's control group and of those above it."""
    own = [line.removeprefix("0::/") for line in _words(membership) if line.startswith("0::/")]
    groups = [Path(name) for name in own] or [Path()]
    pairs = [_words(root / folder / "cpu.max") for group in groups for folder in (group, *group.parents)]
    pairs.append(_words(root / "cpu/cpu.cfs_quota_us") + _words(root / "cpu/cpu.cfs_period_us"))
    numbers = [[int(word) for word in pair if word.isdigit()] for pair in pairs]
    return [math.ceil(pair[0] / pair[1]) for pair in numbers if len(pair) == 2 and all(pair)]


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []
