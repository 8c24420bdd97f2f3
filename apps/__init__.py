"""The bundled algorithms. Each is one file that uses only the public interface, so a copy of it is as fast."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ipregel.apps.bfs import BreadthFirst
    from ipregel.apps.cc import ConnectedComponents
    from ipregel.apps.cf import CollaborativeFiltering
    from ipregel.apps.coem import CoEM
    from ipregel.apps.commnet import CommNet
    from ipregel.apps.delta_pagerank import DeltaPageRank
    from ipregel.apps.gcn import GCN
    from ipregel.apps.gin import GIN
    from ipregel.apps.graphsage import GraphSAGE
    from ipregel.apps.label_propagation import LabelPropagation
    from ipregel.apps.pagerank import PageRank
    from ipregel.apps.php import HittingProbability
    from ipregel.apps.simulation import Simulation
    from ipregel.apps.sssp import ShortestPaths
    from ipregel.apps.sswp import WidestPaths

__all__ = [
    "GCN",
    "GIN",
    "BreadthFirst",
    "CoEM",
    "CollaborativeFiltering",
    "CommNet",
    "ConnectedComponents",
    "DeltaPageRank",
    "GraphSAGE",
    "HittingProbability",
    "LabelPropagation",
    "PageRank",
    "ShortestPaths",
    "Simulation",
    "WidestPaths",
]

_BUNDLED = {
    "bfs": "BreadthFirst",
    "cc": "ConnectedComponents",
    "cf": "CollaborativeFiltering",
    "coem": "CoEM",
    "commnet": "CommNet",
    "delta_pagerank": "DeltaPageRank",
    "gcn": "GCN",
    "gin": "GIN",
    "graphsage": "GraphSAGE",
    "label_propagation": "LabelPropagation",
    "pagerank": "PageRank",
    "php": "HittingProbability",
    "simulation": "Simulation",
    "sssp": "ShortestPaths",
    "sswp": "WidestPaths",
    "template": "LargestAncestor",
}


def __getattr__(name: str) -> Any:
    for app, cls in _BUNDLED.items():
        if name == cls:
            return getattr(importlib.import_module(f"ipregel.apps.{app}"), cls)
    raise AttributeError(f"module 'ipregel.apps' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
