"""A process that keeps one graph loaded in one Python library, and times and checks an algorithm on request."""

import importlib.util
import inspect
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csgraph

import ipregel as ip
from benchmarks import answers
from benchmarks.loader import peak_memory
from benchmarks.measure import PROJECT, Sample, environment
from benchmarks.workloads import Workload

APPS = {"pagerank": "PageRank", "bfs": "BreadthFirst", "cc": "ConnectedComponents", "sssp": "ShortestPaths"}

# What is timed, and what then turns its result into a value per vertex.
Job = tuple[Callable[[], Any], Callable[[Any], np.ndarray]]


class Worker:
    """The parent's end."""

    def __init__(self, system: str, workload: Workload, weighted: bool, threads: int) -> None:
        self.system = system
        setup = [system, workload.origin, str(workload.folder.parent), weighted]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "benchmarks.worker", json.dumps(setup)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment(threads),
            cwd=PROJECT,
            text=True,
        )

    def time(self, algorithm: str, sources: list[int | None], threads: int, renamed: bool = False) -> Sample:
        print(json.dumps([algorithm, sources, threads, renamed]), file=self.process.stdin, flush=True)
        return Sample(*json.loads(self.wait()))

    def wait(self) -> str:
        """For the next reply. The first says that the graph is loaded."""
        assert self.process.stdout
        if not (reply := self.process.stdout.readline()):
            raise RuntimeError(f"the process of {self.system} failed")
        return reply

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()


def renamed_copy(algorithm: str, folder: Path) -> Path:
    """An app as a user would have it: in another file, as the class `Mine`."""
    app = getattr(importlib.import_module("ipregel.apps"), APPS[algorithm])
    path = folder / "mine.py"
    path.write_text(re.sub(rf"\b{app.__name__}\b", "Mine", Path(inspect.getfile(app)).read_text()))
    return path


class Ipregel:
    def __init__(self, workload: Workload, weighted: bool) -> None:
        self.graph = ip.read_graph(workload.ligra(weighted=weighted), defines=["IP_WEIGHTED_EDGES"] * weighted)
        self.folder = workload.folder
        self.programs: dict[tuple[str, bool], Any] = {}

    def job(self, algorithm: str, source: int | None, threads: int, renamed: bool) -> Job:
        parameters = {"pagerank": {"rounds": answers.ROUNDS}, "cc": {}}.get(algorithm, {"source": source})
        if (algorithm, renamed) not in self.programs:
            self.programs[algorithm, renamed] = self._program(algorithm, renamed)
            ip.run(self.programs[algorithm, renamed](**parameters), self.graph, threads=threads)
        program = self.programs[algorithm, renamed](**parameters)
        return lambda: ip.run(program, self.graph, threads=threads), lambda result: result.values

    def _program(self, algorithm: str, renamed: bool) -> Any:
        if not renamed:
            return getattr(importlib.import_module("ipregel.apps"), APPS[algorithm])
        spec = importlib.util.spec_from_file_location("mine", renamed_copy(algorithm, self.folder))
        assert spec and spec.loader
        module = sys.modules["mine"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.Mine


class Scipy:
    def __init__(self, workload: Workload, weighted: bool) -> None:
        self.matrix = workload.matrix(weighted)

    def job(self, algorithm: str, source: int | None, threads: int, renamed: bool) -> Job:
        matrix = self.matrix
        jobs: dict[str, Job] = {
            "pagerank": (lambda: answers.pagerank(matrix), np.asarray),
            "bfs": (lambda: csgraph.breadth_first_order(matrix, source), lambda tree: answers.depths(tree[1], source)),
            "cc": (lambda: answers.components(matrix), answers.least_members),
            "sssp": (lambda: csgraph.dijkstra(matrix, indices=source), np.asarray),
        }
        return jobs[algorithm]


class Networkit:
    def __init__(self, workload: Workload, weighted: bool) -> None:
        self.library: Any = importlib.import_module("networkit")
        offsets, targets, weights = workload.arrays()
        sources = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
        once = sources < targets
        ends = sources[once].astype(np.uint64), targets[once].astype(np.uint64)
        self.graph = self.library.Graph(len(offsets) - 1, weighted=weighted)
        self.graph.addEdges((weights[once].astype(float), ends) if weighted else ends)

    def job(self, algorithm: str, source: int | None, threads: int, renamed: bool) -> Job:
        library, graph = self.library, self.graph

        def pagerank() -> Any:
            solver = library.centrality.PageRank(graph, answers.DAMPING, 0)
            solver.maxIterations = answers.ROUNDS
            return solver.run()

        def distances(solver: Any) -> np.ndarray:
            found = np.array(solver.getDistances())
            return np.where(found > 1e300, np.inf, found)

        jobs: dict[str, Job] = {
            "pagerank": (pagerank, lambda solver: np.array(solver.scores())),
            "bfs": (lambda: library.distance.BFS(graph, source, storePaths=False).run(), distances),
            "cc": (
                lambda: library.components.ConnectedComponents(graph).run(),
                lambda solver: answers.least_members(np.array(solver.getPartition().getVector())),
            ),
            "sssp": (lambda: library.distance.Dijkstra(graph, source, storePaths=False).run(), distances),
        }
        return jobs[algorithm]


def serve(system: str, name: str, data: str, weighted: bool) -> None:
    workload = Workload(name, Path(data))
    start = time.perf_counter()
    library: Any = {"ipregel": Ipregel, "scipy": Scipy, "networkit": Networkit}[system](workload, weighted)
    load = time.perf_counter() - start
    print("loaded", flush=True)
    for request in sys.stdin:
        algorithm, sources, threads, renamed = json.loads(request)
        seconds = 0.0
        for source in sources:
            compute, values_of = library.job(algorithm, source, threads, renamed)
            start = time.perf_counter()
            result = compute()
            seconds += time.perf_counter() - start
            drops = (system, algorithm) == ("networkit", "pagerank")
            expected = workload.answer("pagerank-drop" if drops else algorithm, source)
            answers.check(
                values_of(result), expected, f"{system}, {algorithm} on {name}", 1e-6 * (algorithm == "pagerank")
            )
            del result, expected
        print(json.dumps(Sample(seconds / len(sources), load, peak_memory())), flush=True)


if __name__ == "__main__":
    serve(*json.loads(sys.argv[1]))
