"""The NetworkX backend. NetworkX looks its hooks and its functions up in this module, by name."""

import inspect
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

from ipregel.nx_backend.components import (
    connected_components,
    is_connected,
    node_connected_component,
    number_connected_components,
)
from ipregel.nx_backend.conversion import convert_from_nx, convert_to_nx
from ipregel.nx_backend.paths import (
    shortest_path_length,
    single_source_bellman_ford_path_length,
    single_source_dijkstra_path_length,
    single_source_shortest_path_length,
)
from ipregel.nx_backend.ranking import pagerank

__all__ = [
    "can_run",
    "connected_components",
    "convert_from_nx",
    "convert_to_nx",
    "is_connected",
    "is_weakly_connected",
    "node_connected_component",
    "number_connected_components",
    "number_weakly_connected_components",
    "pagerank",
    "shortest_path_length",
    "should_run",
    "single_source_bellman_ford_path_length",
    "single_source_dijkstra_path_length",
    "single_source_shortest_path_length",
    "weakly_connected_components",
]

# NetworkX has refused the wrong kind of graph by the time that it dispatches.
weakly_connected_components = connected_components
is_weakly_connected = is_connected
number_weakly_connected_components = number_connected_components

LEAST_NODES = 5000  # below this, starting a run takes about as long as the whole search in NetworkX
KINDS = {
    "alpha": numbers.Real,
    "tol": numbers.Real,
    "max_iter": numbers.Integral,
    "cutoff": numbers.Real | None,
    "weight": Hashable,
    "personalization": Mapping | None,
    "nstart": Mapping | None,
    "dangling": Mapping | None,
}


def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    """True, or the reason for declining. Weights that cannot be used are found later, and raise NotImplementedError."""
    try:
        given = inspect.signature(globals()[name]).bind(*args, **kwargs).arguments
    except TypeError as error:  # such as an option of a later NetworkX
        return str(error)
    for option in given.keys() & KINDS.keys():
        if not isinstance(given[option], KINDS[option]):
            return f"{option} cannot be a {type(given[option]).__name__}"
    if callable(given.get("weight")) or isinstance(given.get("weight"), bool):
        return "weight must name an attribute of the edges"
    if name == "shortest_path_length" and (given.get("source") is None or given.get("target") is not None):
        return "only the lengths from one source to every node are computed"
    return True


def should_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    """Asked only where NetworkX chooses the backend itself."""
    return len(args[0] if args else kwargs["G"]) >= LEAST_NODES or "the graph is too small to gain"
