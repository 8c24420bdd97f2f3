"""A naive twin of a changing graph."""

import collections
import copy

import ipregel as ip


class Model:
    def __init__(self, edges, directed=True):
        self.directed, self.ids, self.copies = directed, set(), {}
        for edge in edges:
            self.apply(("a", *edge))

    def copy(self):
        twin = copy.copy(self)
        twin.ids, twin.copies = set(self.ids), {ends: list(weights) for ends, weights in self.copies.items()}
        return twin

    def apply(self, operation):
        """Returns whether it took effect."""
        kind, source, target, weight = (*operation, None, None)[:4]
        if target is None:
            done = (source in self.ids) == (kind == "d")
            self.ids = self.ids | {source} if kind == "a" else self.ids - {source}
            self.copies = {ends: weights for ends, weights in self.copies.items() if self.ids.issuperset(ends)}
            return done
        weights = self.copies.setdefault((source, target) if self.directed else tuple(sorted((source, target))), [])
        if kind == "a":
            self.ids |= {source, target}
        elif not weights:
            return False
        else:
            weights.remove(weight if kind == "d" and weight in weights else min(weights))
        if kind != "d":
            weights.append(1.0 if weight is None else weight)
        return True

    def edges(self):
        return [(*ends, weight) for ends, weights in self.copies.items() for weight in weights]

    def arcs(self):
        reverses = [] if self.directed else [(v, u, weight) for u, v, weight in self.edges() if u != v]
        return collections.Counter(self.edges() + reverses)

    def graph(self):
        columns = ([edge[k] for edge in self.edges()] for k in range(3))
        return ip.Graph.from_edges(*columns, directed=self.directed, vertices=sorted(self.ids))
