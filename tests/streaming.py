"""Running `ipregel stream`, and what it should answer."""

import contextlib
import json
import math
import os
import random
import subprocess
import sys
import threading
from pathlib import Path

import networkx as nx
from changing import Model

from ipregel.cli import stream

IPREGEL = [sys.executable, "-m", "ipregel"]
EDGES = [(k, (k * k + step) % 20, float(1 + k * step % 7)) for k in range(20) for step in (1, 2)]


def write(name, text):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def text_of(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def distances(model):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(model.ids)
    graph.add_weighted_edges_from(model.edges())
    found = nx.single_source_dijkstra_path_length(graph, 0) if 0 in graph else {}
    return {id: found.get(id, math.inf) for id in sorted(model.ids)}


def history(count, size=1):
    """Write g.txt and ops.txt. Returns the lines of the latter, and the distances from 0 after each transaction."""
    model, draw, operations = Model(EDGES), random.Random(count), []
    versions = [distances(model)]
    for k in range(1, count * size + 1):
        edge, ends = draw.choice(model.edges()), (draw.randrange(24), draw.randrange(24))
        choices = [
            ("a", *ends, float(draw.randint(1, 9))),
            ("d", *edge),
            ("d", *ends),
            ("d", 1 + ends[0]),
            ("a", ends[0]),
        ]
        operations += draw.choices(choices, [20, 10, 2, 1, 1])
        model.apply(operations[-1])
        versions += [distances(model)] * (k % size == 0)
    write("g.txt", text_of(EDGES))
    write("ops.txt", text_of(operations))
    return text_of(operations).splitlines(keepends=True), versions


def sssp(*flags):
    stream.main(["sssp", "g.txt", "--source", "0", *map(str, flags)])


def result(number):
    return {int(id): float(value) for id, value in map(str.split, Path(f"r{number}").read_text().splitlines())}


def results():
    return [result(number) for number in range(len(list(Path().glob("r[0-9]*"))))]


def versions_in(text):
    """What lines of --changes add up to. A number may come again, but none may be skipped."""
    versions = []
    for line in map(json.loads, text.splitlines()):
        assert line["transaction"] <= len(versions)
        del versions[line["transaction"] :]
        values = (math.inf if value is None else value for value in line["values"])
        version = (versions[-1] if versions else {}) | dict(zip(line["ids"], values, strict=True))
        versions.append({id: value for id, value in version.items() if id not in line["removed"]})
    return versions


@contextlib.contextmanager
def started(*flags, **options):
    """`sssp` in a process of its own, with all three of its standard streams piped."""
    command = [*IPREGEL, "stream", "sssp", "g.txt", "--source", "0", *map(str, flags)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes | options) as process:
        limit = threading.Timer(120, process.kill)
        limit.start()
        try:
            yield process
        finally:
            limit.cancel()
            process.kill()


@contextlib.contextmanager
def piped(text):
    """A FIFO into which a thread writes this text."""
    Path("pipe").unlink(missing_ok=True)
    os.mkfifo("pipe")

    def pour():
        with contextlib.suppress(BrokenPipeError):
            write("pipe", text)

    thread = threading.Thread(target=pour, daemon=True)
    thread.start()
    yield "pipe"
    thread.join()
