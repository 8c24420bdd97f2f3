"""A NetworkX graph as arrays. A node, which may be any hashable thing, is known by its position in the graph."""

import itertools
import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from ipregel.graph import Graph

INTEGERS = (int, np.integer, np.bool_)


class Weights(NamedTuple):
    values: np.ndarray
    integers: np.ndarray  # which of them Python would add as ints
    plain: bool  # all are ints or 64-bit floats, so Python's sums round as compiled ones do


class Converted:
    """Arcs keep the order in which NetworkX meets them. An undirected edge is an arc each way."""

    __networkx_backend__ = "ipregel"

    def __init__(self, original: Any, attributes: Mapping[Hashable, Any]) -> None:
        self.original, self.directed = original, original.is_directed()
        self.nodes = np.fromiter(original, object, len(original))
        self.positions = dict(zip(original, itertools.count()))
        rows = list(map(dict(original.adjacency()).__getitem__, original))
        self.sources = np.repeat(np.arange(len(rows)), np.fromiter(map(len, rows), np.int64, len(rows)))
        neighbours = map(self.positions.__getitem__, itertools.chain.from_iterable(rows))
        self.targets = np.fromiter(neighbours, np.int64, len(self.sources))
        if original.is_multigraph():
            rows = list(_values(rows))
            copies = np.fromiter(map(len, rows), np.int64, len(rows))
            self.sources, self.targets = self.sources.repeat(copies), self.targets.repeat(copies)
        self._weights = {
            name: _weights_of(list(map(methodcaller("get", name, default), _values(rows))))
            for name, default in attributes.items()
        }
        self._graphs: dict[Hashable, Graph] = {}

    def __len__(self) -> int:
        return len(self.nodes)

    def weights(self, attribute: Hashable) -> Weights | None:
        """None where every edge weighs the integer 1."""
        weights = None if attribute is None else self._weights[attribute]
        if isinstance(weights, str):
            raise NotImplementedError(f"ipregel cannot use the attribute {attribute!r} as a weight: {weights}")
        return weights

    def graph(self, attribute: Hashable = None) -> Graph:
        weights = self.weights(attribute)
        key = attribute if weights else None
        if key not in self._graphs:
            once = slice(None) if self.directed else self.sources <= self.targets
            self._graphs[key] = Graph.from_edges(
                self.sources[once],
                self.targets[once],
                weights.values[once] if weights else None,
                directed=self.directed,
                vertices=np.arange(len(self)),
            )
        return self._graphs[key]


def _values(mappings: Iterable[Mapping[Any, Any]]) -> Iterator[Any]:
    return itertools.chain.from_iterable(map(methodcaller("values"), mappings))


def _weights_of(column: list[Any]) -> Weights | str | None:
    """A text says what is wrong. NetworkX may hand this conversion to a later call that needs no weights."""
    kinds = set(map(type, column))
    if odd := [kind.__name__ for kind in kinds if not issubclass(kind, numbers.Real | np.bool_)]:
        return f"one is a {min(odd)}"
    try:
        values = np.array(column, np.float64)
    except OverflowError:
        return "one is too large for a float"
    if not np.isfinite(values).all():
        return "one is not finite"
    whole = {kind: issubclass(kind, INTEGERS) for kind in kinds}
    if all(whole.values()) and (values == 1).all():
        return None
    integers = (
        np.fromiter(map(whole.__getitem__, map(type, column)), bool, len(column))
        if len(set(whole.values())) > 1
        else np.full(len(column), any(whole.values()))
    )
    return Weights(values, integers, all(issubclass(kind, (float, *INTEGERS)) for kind in kinds))


def convert_from_nx(G: Any, *, edge_attrs: Mapping[Hashable, Any] | None = None, **_: Any) -> Converted:
    """The other keywords say what else to keep. All of it stays in the original, and no function here reads it."""
    return Converted(G, edge_attrs or {})


def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
    return result.original if isinstance(result, Converted) else result
