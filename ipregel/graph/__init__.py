"""Graphs in memory: adjacency, the map of ids, and the order of vertices."""

from ipregel.graph.graph import Graph

__all__ = ["Graph"]
