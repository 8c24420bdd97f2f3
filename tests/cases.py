"""Seeded graphs, answers from SciPy, and ways to run a program given as text."""

import contextlib
import functools
import importlib
import io
import itertools
import os
import runpy
import signal
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph

import ipregel as ip

HEAD = """import math
from pathlib import Path
from typing import Literal, NamedTuple
import numpy as np
import ipregel as ip
"""
_files = itertools.count()


def random_edges(seed, vertices, edges, skew=1.0):
    """Sources, targets and weights over the ids 0 to vertices - 1. A skew above 1 makes hubs."""
    random = np.random.default_rng(seed)
    names = random.permutation(vertices)
    sources, targets = (names[(random.random(edges) ** skew * vertices).astype(int)] for _ in range(2))
    return sources, targets, random.integers(1, 30, edges).astype(float)


def grid_edges(side, seed=0):
    cells, random = np.arange(side * side).reshape(side, side), np.random.default_rng(seed)
    sources, targets = np.r_[cells[:, :-1].ravel(), cells[:-1].ravel()], np.r_[cells[:, 1:].ravel(), cells[1:].ravel()]
    kept = random.random(len(sources)) < 0.8
    return sources[kept], targets[kept], random.integers(1, 30, kept.sum()).astype(float)


def graph_of(edges, **options):
    """With every id up to the largest, so that results line up with a matrix's rows."""
    return ip.Graph.from_edges(*edges, vertices=np.arange(size_of(edges)), **options)


def size_of(edges):
    return int(max(edges[0].max(), edges[1].max())) + 1


def summed(edges, weighted=True):
    """The matrix in which parallel edges add up."""
    size = size_of(edges)
    return scipy.sparse.csr_array((edges[2] if weighted else np.ones(len(edges[0])), edges[:2]), (size, size))


def lightest(edges):
    """The matrix with the lightest of parallel edges."""
    order = np.argsort(edges[2], kind="stable")
    _, first = np.unique(edges[0][order] * size_of(edges) + edges[1][order], return_index=True)
    return scipy.sparse.csr_array(
        (edges[2][order][first], (edges[0][order][first], edges[1][order][first])), (size_of(edges),) * 2
    )


def distances(edges, source, directed=True, unweighted=False):
    return csgraph.dijkstra(lightest(edges), directed, source, unweighted=unweighted)


def smallest_in_component(edges):
    labels = csgraph.connected_components(summed(edges), directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def write_program(folder, text):
    path = folder / f"program{next(_files)}.py"
    path.write_text(HEAD + textwrap.dedent(text), encoding="utf-8")
    return path


def define(folder, text):
    """The names that a file with this text defines."""
    return runpy.run_path(str(write_program(folder, text)))


def command(*arguments, env=None, **options):
    words = [sys.executable, "-m", "ipregel", *map(str, arguments)]
    return subprocess.run(
        words, capture_output=True, text=True, timeout=120, env={**os.environ, **(env or {})}, **options
    )


@functools.cache
def help_of(name, first=None):
    """What `ipregel NAME [FIRST] --help` prints. A user's file stands for a program without parameters."""
    words = [first if not first.endswith(".py") else "cc"] if name in ("run", "stream", "explain", "generate") else []
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        importlib.import_module(f"ipregel.cli.{name}").main([*words, "--help"])
    return printed.getvalue()


measures_memory = pytest.mark.skipif(
    sys.platform != "linux" or "libasan" in os.environ.get("LD_PRELOAD", ""), reason="needs Linux's own allocator"
)


@contextlib.contextmanager
def ended_by_ctrl_c():
    """Presses again if need be, since Python drops an exception that lands in a finaliser."""
    ended = threading.Event()

    def press():
        for pause in itertools.chain([0.5], itertools.repeat(30)):
            if ended.wait(pause):
                return
            os.kill(os.getpid(), signal.SIGINT)

    presser = threading.Thread(target=press)
    try:
        with pytest.raises(KeyboardInterrupt):
            presser.start()
            yield
    finally:
        ended.set()
        presser.join()
