"""Pass 6: build a module's source with Cython and the C compiler, into the cache, and load it."""

import functools
import importlib.machinery
import importlib.util
import logging
import os
import platform
import shlex
import shutil
import sys
import sysconfig
import threading
from pathlib import Path

from ipregel.compiler import cache
from ipregel.compiler.assembly import TEMPLATES, template
from ipregel.errors import Error

HEADERS = ("runtime.h", "arithmetic.h")
# No -ffast-math, and no fused multiply-add: a compiled program rounds as the same Python does.
FLAGS = [
    "-O2",
    "-fPIC",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=off",
    "-w",
]
INLINING = "-DCYTHON_INLINE=inline __attribute__((always_inline))"
# Collecting garbage would take a good part of Cython's short life.
CYTHON = """
import gc, os, sys
gc.disable()
from Cython.Compiler.Main import compile
errors = compile(sys.argv[1]).num_errors
sys.stderr.flush()
os._exit(bool(errors))
"""
SANITISER = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"]

log = logging.getLogger("ipregel")
_loaded: dict[str, dict[str, int]] = {}
_building = threading.Lock()


def load(source: str, title: str) -> dict[str, int]:
    """The address of each function that the module exports. `title` is for the user, and not part of the key."""
    return _load(source, title, os.environ.get("CC"), os.environ.get("IPREGEL_CACHE"))


@functools.lru_cache(maxsize=64)
def _load(source: str, title: str, *environment: str | None) -> dict[str, int]:
    import Cython

    compiler = _compiler()
    context = (compiler, _identity(compiler[0]), _flags(), _cpu_features(), Cython.__version__, sys.version)
    name = "program_" + cache.digest(source, [template(header) for header in HEADERS], context)
    if name not in _loaded:
        with _building:
            path = cache.fetch(f"{name}.so") or cache.store(f"{name}.so", _build(name, source, compiler, title))
            _loaded[name] = _import(name, path)
    return _loaded[name]


def _reset_lock() -> None:
    global _building
    _building = threading.Lock()


os.register_at_fork(after_in_child=_reset_lock)


def _compiler() -> list[str]:
    """The command, with the program's full path where it is found."""
    chosen = os.environ.get("CC", "").strip()
    names = [chosen] if chosen else [(sysconfig.get_config_var("CC") or "cc").split()[0], "cc", "gcc", "clang"]
    for name in names:
        program, *options = shlex.split(name)
        if found := shutil.which(program):
            return [found, *options]
    raise Error(
        f"no C compiler was found (tried {', '.join(dict.fromkeys(names))}): install gcc or clang, name one in CC, "
        'or run uncompiled with backend="python" (--backend python)'
    )


def _identity(program: str) -> tuple[str, int, int]:
    """Changes when the compiler is upgraded, and is far quicker than asking for its version."""
    status = os.stat(program)
    return os.path.realpath(program), status.st_size, status.st_mtime_ns


def _flags() -> list[str]:
    native = ["-march=native"] if platform.machine() == "x86_64" and _cpu_features() else []
    linking = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
    return [*FLAGS, INLINING, *native, *linking, *(SANITISER if os.environ.get("IPREGEL_CHECKED") else [])]


@functools.cache
def _cpu_features() -> str:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            return next((line for line in file if line.startswith("flags")), "")
    except OSError:
        return ""


def _build(name: str, source: str, compiler: list[str], title: str) -> bytes:
    import tempfile

    log.info("compiling %s to native code; later runs reuse it", title)
    include = sysconfig.get_path("include")
    if not Path(include, "Python.h").exists():
        raise Error(f"Python's C headers are missing from {include}: install them (python3-dev on Debian)")
    try:
        with tempfile.TemporaryDirectory(prefix="building-", dir=cache.cache_folder()) as folder:
            Path(folder, f"{name}.pyx").write_text(source, encoding="utf-8")
            _call("Cython", [sys.executable, "-c", CYTHON, f"{name}.pyx"], folder)
            headers = [f"-I{include}", f"-I{TEMPLATES}"]
            tuning = ["-O3"] * (
                " strides[" in source and "arena, &c.worker.fault, size" in source
            )  # loops over vectors
            _call(
                "the C compiler",
                [*compiler, *_flags(), *tuning, *headers, f"{name}.c", "-o", "built.so", "-lm"],
                folder,
            )
            cache.store(f"{name}.pyx", f"{source}\n# ".encode())  # for people to read; its checksum ends the comment
            return Path(folder, "built.so").read_bytes()
    except OSError as error:
        raise Error(f"cannot build {title} in {cache.cache_folder()}: {error}") from None


def _call(tool: str, command: list[str], folder: str) -> None:
    import subprocess

    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        output = (done.stderr + done.stdout).decode(errors="replace").strip()[-3000:]
        raise Error(f"{tool} failed on the generated code (exit status {done.returncode}):\n{output}".rstrip(":\n"))


def _import(name: str, path: Path) -> dict[str, int]:
    loader = importlib.machinery.ExtensionFileLoader(name, str(path))
    spec = importlib.machinery.ModuleSpec(name, loader, origin=str(path))
    try:
        module = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
    except ImportError as error:
        raise Error(f"the compiled program cannot be loaded ({error}); name another folder in IPREGEL_CACHE") from None
    entries: dict[str, int] = module.entries
    return entries
