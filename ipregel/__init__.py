"""Write a graph algorithm in plain Python and run it at native speed."""

import importlib
from typing import TYPE_CHECKING, Any

from numpy import float32, float64, int8, int16, int32, int64, uint8, uint16, uint32, uint64

from ipregel.errors import Error
from ipregel.model.pervertex import PerVertex
from ipregel.model.programs import Edge, Kernel, Vertex, VertexProgram
from ipregel.model.types import Vector, VertexId

if TYPE_CHECKING:
    from ipregel.cli import run_script as main
    from ipregel.engine.result import Result
    from ipregel.engine.run import run
    from ipregel.formats.reading import read_graph
    from ipregel.formats.vertex_values import read_vertex_table
    from ipregel.graph import Graph
    from ipregel.graph.updates import Updates

__all__ = [
    "Edge",
    "Error",
    "Graph",
    "Kernel",
    "PerVertex",
    "Result",
    "Updates",
    "Vector",
    "Vertex",
    "VertexId",
    "VertexProgram",
    "float32",
    "float64",
    "int8",
    "int16",
    "int32",
    "int64",
    "main",
    "read_graph",
    "read_vertex_table",
    "run",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
]

# Imported on first use, so that a short run pays only for what it does.
_LATE = {
    "Graph": "graph:Graph",
    "Result": "engine.result:Result",
    "Updates": "graph.updates:Updates",
    "main": "cli:run_script",
    "read_graph": "formats.reading:read_graph",
    "read_vertex_table": "formats.vertex_values:read_vertex_table",
    "run": "engine.run:run",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'ipregel' has no attribute {name!r}")
    module, _, member = _LATE[name].partition(":")
    globals()[name] = found = getattr(importlib.import_module(f"ipregel.{module}"), member)
    return found


def __dir__() -> list[str]:
    return __all__
