"""Load one file in a fresh process, and print the seconds, the memory beyond the imports, and the edges found."""

import importlib
import mmap
import re
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path


def peak_memory() -> int:
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def read_bytes(path: str) -> int:
    """Into one small buffer, aligned to a page: a bytearray's alignment makes some CPUs five times slower."""
    buffer = mmap.mmap(-1, 1 << 20)
    with open(path, "rb", buffering=0) as file:
        return sum(iter(lambda: file.readinto(buffer), 0))


def loader_of(system: str) -> Callable[[str], tuple[object, int]]:
    """The graph is returned too, so that freeing it is not timed."""
    if system == "bytes":
        return lambda path: (None, read_bytes(path))
    library = importlib.import_module(system)
    if system == "ipregel":
        read_graph = library.read_graph
        return lambda path: (graph := read_graph(path), graph.edge_count)
    if system == "igraph":
        return lambda path: (graph := library.Graph.Read_Edgelist(path, directed=True), graph.ecount())
    reader = library.graphio.EdgeListReader(" ", 0, directed=True)
    return lambda path: (graph := reader.read(path), graph.numberOfEdges())


if __name__ == "__main__":
    load = loader_of(sys.argv[1])
    imports, start = peak_memory(), time.perf_counter()
    graph, edges = load(sys.argv[2])
    print(f"seconds {time.perf_counter() - start} memory {peak_memory() - imports} edges {edges}")
