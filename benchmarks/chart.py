"""The charts of the docs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

ALGORITHMS = {"pagerank": "PageRank", "bfs": "BFS", "cc": "Components", "sssp": "Shortest paths"}
PEERS = ("GAP", "C iPregel", "SciPy", "NetworKit")


def _panels(count: int, height: float) -> tuple[Any, Any]:
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "ipregel", "font.family": "sans-serif"})
    figure, panels = pyplot.subplots(1, count, figsize=(4.5 * count, height), sharey=True, squeeze=False)
    return figure, panels[0]


def _save(figure: Any, path: Path) -> None:
    figure.savefig(path, bbox_inches="tight", metadata={"Date": None, "Creator": None})


def draw_peers(path: Path, graphs: Iterable[str], ratios: Mapping[str, float]) -> None:
    """A bar for each peer and algorithm that `ratios` has, under the titles that the suites give."""
    figure, panels = _panels(len(graphs := list(graphs)), 3.8)
    for panel, graph in zip(panels, graphs, strict=True):
        for place, peer in enumerate(PEERS):
            found = [ratios.get(f"{graph} {algorithm}: speed over {peer}") for algorithm in ALGORITHMS]
            bars = {k + 0.2 * place - 0.3: ratio - 1 for k, ratio in enumerate(found) if ratio}
            panel.bar(list(bars), list(bars.values()), 0.2, bottom=1, color=f"C{place}", label=peer)
        panel.axhline(1, color="grey", linewidth=0.8)
        panel.set(title=graph, yscale="log")
        panel.set_xticks(range(len(ALGORITHMS)), list(ALGORITHMS.values()))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
    panels[0].set_ylabel("how many times as fast ipregel is")
    panels[-1].legend(frameon=False)
    _save(figure, path)


def draw_curves(path: Path, curves: Mapping[str, Mapping[str, Mapping[int, float]]]) -> None:
    """`curves` has the speed-ups by graph, label and batch size."""
    figure, panels = _panels(len(curves), 3.8)
    for panel, (graph, lines) in zip(panels, curves.items(), strict=True):
        for (label, points), marker in zip(lines.items(), "os^v", strict=False):
            panel.loglog(list(points), list(points.values()), marker=marker, label=label)
        panel.axhline(1, color="grey", linewidth=0.8)
        panel.set(title=graph, xlabel="updates in a batch")
        panel.minorticks_off()
    panels[0].set_ylabel("speed-up over a run from scratch")
    panels[-1].legend(frameon=False)
    _save(figure, path)
