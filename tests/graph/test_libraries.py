from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from graph_checks import assert_holds, columns, expected_arcs, skewed_edges

from ipregel.errors import Error
from ipregel.graph import Graph

EDGES = skewed_edges(1, 60, 300)
TABLES = [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch, dict]
NAMINGS = [int, lambda k: 2**60 + k, lambda k: f"é{k}"]


def renamed(name):
    return [(name(u), name(v), w) for u, v, w in EDGES]


@pytest.mark.parametrize("name", NAMINGS)
@pytest.mark.parametrize("table", TABLES)
def test_from_frame(table, name):
    sources, targets, weights = columns(renamed(name))
    frame = table({"time": [7] * 300, "COST": weights, "To": targets, "from": sources})
    assert_holds(Graph.from_frame(frame)._topology, Counter(renamed(name)))
    assert Graph.from_frame(frame, weight="time").weight_range == (7, 7)
    graph = Graph.from_frame(frame, weight=False, columns=("To", "from"), simple=True)
    assert_holds(graph._topology, Counter({(v, u, None) for u, v, _ in renamed(name)}))


def test_categories_and_nullable_integers():
    names = {"source": ["b", "a"], "target": ["c", "b"]}
    frames = pd.DataFrame(names, dtype="category"), pl.DataFrame(names).cast(pl.Categorical)
    for frame in (*frames, pa.Table.from_pandas(frames[0])):
        assert_holds(Graph.from_frame(frame)._topology, Counter([("b", "c", None), ("a", "b", None)]))
    assert Graph.from_frame(pd.DataFrame({"src": [2**53 + 1], "dst": [1]}, dtype="Int64")).ids[1] == 2**53 + 1


@pytest.mark.parametrize("table", TABLES[:5])
def test_a_gap_in_a_table_is_refused(table):
    with pytest.raises(Error, match=r"'target' has no value .* row 1"):
        Graph.from_frame(table({"source": [1, 2], "target": [3, None]}))


@pytest.mark.parametrize("name", NAMINGS)
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_to_frame(library, directed, name):
    frame = Graph.from_edges(*columns(renamed(name)), directed=directed).to_frame(library)
    edges = list(zip(*pa.table(frame).to_pydict().values(), strict=True))
    assert expected_arcs(edges, directed) == expected_arcs(renamed(name), directed)


@pytest.mark.parametrize("name", NAMINGS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_both_ways(kind, name):
    original = kind()
    original.add_weighted_edges_from(renamed(name))
    original.add_node(name(99))
    graph = Graph.from_networkx(original)
    arcs = expected_arcs(list(original.edges(data="weight")), original.is_directed())
    assert_holds(graph._topology, arcs)
    copy = graph.to_networkx()
    assert type(copy) is kind and set(copy) == set(original)
    assert expected_arcs(list(copy.edges(data="weight")), copy.is_directed()) == arcs


def test_networkx_weights():
    original = nx.DiGraph([(1, 2, {"km": 2.5}), (2, 3, {})])
    assert Graph.from_networkx(original, weight="km").weight_range == (1, 2.5)
    assert not Graph.from_networkx(original).weighted
    assert Graph.from_networkx(nx.Graph()).to_networkx().number_of_nodes() == 0


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok"])
def test_scipy_both_ways(form):
    sources, targets, weights = columns(EDGES)
    matrix = scipy.sparse.coo_array((weights, (sources, targets)), shape=(70, 70))
    dense = matrix.toarray()
    assert (Graph.from_scipy(matrix.asformat(form)).to_scipy().toarray() == dense).all()
    assert (Graph.from_edges(sources, targets, weights, vertices=range(70)).to_scipy().toarray() == dense).all()
    undirected = Graph.from_scipy((matrix + matrix.T).asformat(form), directed=False)
    assert (undirected.to_scipy().toarray() == dense + dense.T).all()


def test_special_matrices():
    assert_holds(Graph.from_scipy(np.array([[0, 2, 0], [3, 0, 0]]))._topology, Counter([(0, 3, 2), (1, 2, 3)]))
    zero = scipy.sparse.csr_array(([0.0], [1], [0, 1, 1]), shape=(2, 2))
    assert_holds(Graph.from_scipy(zero)._topology, Counter([(0, 1, 0)]))
    assert not Graph.from_scipy(zero, weight=False).weighted and not Graph.from_scipy(np.eye(2, dtype=bool)).weighted


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Graph.from_frame([(1, 2)]), "pandas, Polars or Arrow"),
        (lambda: Graph.from_networkx({1: [2]}), "NetworkX graph"),
        (lambda: Graph.from_networkx(nx.grid_2d_graph(2, 2)), "convert_node_labels_to_integers"),
        (lambda: Graph.from_networkx(nx.path_graph(2), weight="km"), "'km'"),
        (lambda: Graph.from_scipy("matrix"), "sparse matrix"),
        (lambda: Graph.from_scipy(np.array([[np.nan]])), "NaN"),
        (lambda: Graph.from_scipy(np.ones(3)), "two dimensions"),
        (lambda: Graph.from_edges([1], [2]).to_frame("excel"), "'excel'"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(Error, match=cause):
        call()
