"""Graphs from and to SciPy, NetworkX and tables. None of those libraries is imported until it is asked for."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ipregel.errors import Error, UsageError
from ipregel.graph.build import Options, build_topology
from ipregel.graph.columns import pick_columns
from ipregel.graph.export import degrees_by_rank, edge_blocks, rows_by_rank
from ipregel.graph.ids import IdMap
from ipregel.graph.records import columns_of, leaves_of
from ipregel.graph.rows import EdgeBlock, offsets_of
from ipregel.graph.topology import Topology
from ipregel.threads import resolve_threads


def frame_columns(frame: Any, weight: str | bool | None, ends: Sequence[str] | None) -> list[Any]:
    """The sources, the targets and any weights of a table."""
    if hasattr(frame, "iloc") and frame.ndim == 2:
        names, column_at = list(frame.columns), lambda k: frame.iloc[:, k]
    elif hasattr(type(frame), "collect_schema"):
        frame = frame.lazy().collect()
        names, column_at = frame.columns, frame.to_series
    elif hasattr(type(frame), "column_names"):
        names, column_at = frame.column_names, frame.column
    elif isinstance(frame, Mapping):
        names, column_at = list(frame), list(frame.values()).__getitem__
    else:
        raise UsageError(f"from_frame needs a pandas, Polars or Arrow table, not {type(frame).__name__}")
    if ends is not None and (isinstance(ends, str) or len(ends) != 2):
        raise UsageError(f"columns needs two names, the source's and the target's, not {ends!r}")
    if not isinstance(weight, str | bool | None):
        weight = str(weight)
    picked = pick_columns(names, weight, ends and [str(name) for name in ends])
    return [_values(column_at(k), names[k]) for k in picked if k is not None]


def _values(column: Any, name: object) -> Any:
    """A gap would make NumPy turn integers into floats, so it is looked for first."""
    find_gaps = getattr(column, "isna", None) or getattr(column, "is_null", None)
    if find_gaps is None:
        return column
    gaps = np.asarray(find_gaps())
    if gaps.any():
        raise Error(f"the column {name!r} has no value (null or NaN) in row {int(gaps.argmax())}")
    return column.to_numpy() if hasattr(column, "to_frame") else np.asarray(column)


def networkx_columns(graph: Any, weight: str | bool | None) -> list[Any]:
    if not hasattr(graph, "is_multigraph"):
        raise UsageError(f"from_networkx needs a NetworkX graph, not {type(graph).__name__}")
    kinds = set(map(type, graph))
    if not any(all(issubclass(kind, wanted) for kind in kinds) for wanted in (str, (int, np.integer))):
        raise Error(
            f"nodes must be all integers or all strings, not {', '.join(sorted(kind.__name__ for kind in kinds))}; "
            "networkx.convert_node_labels_to_integers renames them"
        )
    attribute = "weight" if weight is True or not weight else weight
    edges = np.fromiter(graph.edges(data=attribute), [("", object)] * 3)
    sources, targets, weights = (edges[field] for field in edges.dtype.names or ())
    absent = np.equal(weights, np.array(None))
    if not weight or absent.all():
        if attribute != "weight" and len(edges):
            raise Error(f"no edge has the attribute {weight!r}")
        return [sources, targets]
    weights[absent] = 1
    return [sources, targets, weights]


def build_from_matrix(matrix: Any, weighted: bool, options: Options) -> Topology:
    sparse = _library("scipy.sparse")
    if not sparse.issparse(matrix) and not isinstance(matrix, np.ndarray):
        raise UsageError(f"from_scipy needs a sparse matrix or a NumPy array, not {type(matrix).__name__}")
    if matrix.ndim != 2:
        raise Error(f"an adjacency matrix has two dimensions, not the shape {matrix.shape}")
    try:
        matrix = sparse.csr_array(matrix)  # this adds up a coo_array's repeated entries, as scipy.sparse.csgraph does
        matrix.check_format()
    except (TypeError, ValueError) as error:
        raise Error(f"the matrix is not usable: {error}") from None
    height, width = matrix.shape
    square = height == width
    sources = np.repeat(np.arange(height, dtype=options.index_type(height)), np.diff(matrix.indptr))
    targets = matrix.indices if square else matrix.indices.astype(np.int64) + height
    blocks = [EdgeBlock(sources, targets, matrix.data if weighted and matrix.dtype != bool else None)]
    del sources, targets
    ids = IdMap(height if square else height + width)
    return build_topology(ids, blocks, options._replace(both_ways_listed=square))


def to_scipy(topology: Topology) -> Any:
    sparse, count = _library("scipy.sparse"), topology.ids.count
    if topology.weighted and topology.weight_range is None:
        raise Error(
            "a sparse matrix holds numbers, but these edges carry records; to_frame has a column for each field"
        )
    index_type = np.int32 if max(count, topology.arc_count) < 2**31 else np.int64
    offsets = offsets_of(degrees_by_rank(topology)).astype(index_type)
    indices, data = np.empty(topology.arc_count, index_type), np.empty(topology.arc_count)
    for first, degrees, targets, weights in rows_by_rank(topology, resolve_threads(None)):
        arcs = slice(offsets[first], offsets[first + len(degrees)])
        indices[arcs], data[arcs] = targets, 1 if weights is None else weights
    return sparse.csr_array((data, indices, offsets), shape=(count, count))


def to_networkx(topology: Topology) -> Any:
    networkx = _library("networkx")
    sources, targets, weights = _all_edges(topology)
    parallel = ((sources[1:] == sources[:-1]) & (targets[1:] == targets[:-1])).any()
    graph = getattr(networkx, "Multi" * bool(parallel) + "Di" * topology.directed + "Graph")()
    graph.add_nodes_from(topology.ids.ascending().tolist())
    ends = topology.ids.at(sources).tolist(), topology.ids.at(targets).tolist()
    if weights is None:
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        graph.add_weighted_edges_from(zip(*ends, weights.tolist(), strict=True))
    return graph


def to_frame(topology: Topology, library: str) -> Any:
    makers = {"pandas": ("pandas", "DataFrame"), "polars": ("polars", "DataFrame"), "arrow": ("pyarrow", "table")}
    if library not in makers:
        raise UsageError(f"the library must be 'pandas', 'polars' or 'arrow', not {library!r}")
    module, maker = makers[library]
    make = getattr(_library(module), maker)
    sources, targets, weights = _all_edges(topology)
    ids = topology.ids.ascending()
    if ids.dtype == object and library != "pandas":
        raise Error(f"some ids need more than 64 bits, which {library} cannot hold; pandas can")
    ids = ids.astype(object) if topology.ids.textual else ids
    columns = {"source": ids[sources], "target": ids[targets]}
    if weights is not None:
        for leaf, column in zip(leaves_of(weights.dtype), columns_of(weights), strict=True):
            columns[f"weight.{leaf.name}".rstrip(".")] = np.ascontiguousarray(column)
    return make(columns)


def _all_edges(topology: Topology) -> EdgeBlock:
    """Weights are widened to float64, so that sums of them do not wrap."""
    none = np.empty(0, topology.index_type)
    sources, targets, weights = zip((none, none, none), *edge_blocks(topology, resolve_threads(None)), strict=True)
    widened = None if topology.weight_range is None else np.concatenate(weights, dtype=np.float64)
    if topology.weighted and widened is None and weights[1:]:
        widened = np.concatenate(weights[1:])
    return EdgeBlock(np.concatenate(sources), np.concatenate(targets), widened)


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise Error(f"this needs {package}, which is not installed: pip install {package}") from None
