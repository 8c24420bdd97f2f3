import json
from typing import NamedTuple

import numpy as np
import pytest

import ipregel as ip
from ipregel.cli import convert, info


class Road(NamedTuple):
    lanes: ip.uint8
    length: float
    id: int


EDGES = [(0, 1, 1, 30.0, 2**53 + 1), (0, 2, 2, 0.5, -7), (2, 1, 255, 1e-3, 0)]
TEXT = f"0 1 1_30.0_{2**53 + 1}\n0 2 2_0.50_-7\n2 1 255_1e-3_0\n"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="g.txt"):
    with open(name, "w") as file:
        file.write(text)
    return name


def edges(graph):
    return [tuple(row.values()) for row in graph.to_frame("arrow").to_pylist()]


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(".", ","),
        "from,to,road\n" + TEXT.replace(" ", ","),
        "from;to;weight\n" + TEXT.replace(" ", ";").replace(".", ","),
    ],
)
def test_edge_lists(text):
    graph = ip.read_graph(saved(text), edge_type=Road)
    assert (edges(graph), graph.weighted, graph.weight_range) == (EDGES, True, None)


@pytest.mark.parametrize("to", ["ligra", "edgelist", "native"])
def test_convert_copies_records_as_written(to, capsys):
    convert.main([saved(TEXT), "middle", "--to", to, "-w"])
    assert edges(ip.read_graph("middle", edge_type=Road)) == EDGES
    assert ip.read_graph("middle", edge_type=Road, directed=False).edge_count == 3
    assert not ip.read_graph("middle", weight=False).weighted
    with pytest.raises(ip.Error, match="needs an edge_type"):
        ip.read_graph("middle")
    convert.main(["middle", "-", "--to", "edgelist"])
    assert capsys.readouterr().out == TEXT.replace(" ", "\t")
    info.main(["middle", "--json"])
    assert json.loads(capsys.readouterr().out)["record_fields"] == 3


def test_many_blocks_of_records_and_both_ways_listed():
    random = np.random.default_rng(1)
    rows = [(k, k + 1, k % 256, float(random.integers(10 ** (1 + k // 4000))), -k) for k in range(30_000)]
    convert.main([saved("".join("{} {} {}_{}_{}\n".format(*row) for row in rows)), "g.adj", "--to=ligra", "-w", "-s"])
    assert edges(ip.read_graph("g.adj", edge_type=Road, directed=False, threads=5)) == rows


@pytest.mark.parametrize(
    ("text", "edge_type", "message"),
    [
        (TEXT + "3 4 256_1_1\n", Road, "g.txt:4: .*lanes is '256'"),
        (TEXT + "3 4 1_nan_1\n", Road, "g.txt:4: .*length is 'nan'"),
        (TEXT + "3 4 1_1\n", Road, "g.txt:4: expected the record lanes_length_id"),
        (TEXT + "3 4 " + "1_" * 600, Road, "g.txt:4: .*longer than 1,024"),
        ("1 2\n", Road, "g.txt:1: .*no weights"),
        ("WeightedAdjacencyGraph\n2\n2\n0\n1\n1\n0\n1_1_1\n5\n", Road, "g.txt:9: expected the record"),
        ("WeightedAdjacencyGraph\n2\n2\n0\n1\n1_1\n0\n1_1_1\n5\n", Road, "g.txt:6: the target '1_1'"),
        ("WeightedAdjacencyGraph\n2\n2\n0\n1\n1\n0\n255\n256\n", ip.uint8, "g.txt:9: .*'256'"),
        ("1 2 255\n# note\n2 3 256\n", ip.uint8, "g.txt:3: .*from 0 to 255"),
        ("1 2 1\n2 3 0.5\n", int, "g.txt:2: .*whole number"),
        ("1 2 1\n2 3 1e300\n", ip.float32, "g.txt:2: .*float32"),
        ("1 2 1\n", str, "edge_type must be"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_weight_that_does_not_fit_is_refused_at_its_line(text, edge_type, message):
    with pytest.raises(ip.Error, match=message):
        ip.read_graph(saved(text), edge_type=edge_type)


def test_convert_refuses_what_it_could_not_read_back():
    with pytest.raises(ip.Error, match=r"g\.txt:4: expected 3 numbers"):
        convert.main([saved(TEXT + "3 4 1_x_1\n"), "out", "--to", "edgelist"])
    with pytest.raises(ip.Error, match="holds numbers"):
        convert.main([saved(TEXT), "out", "--to", "mtx"])


def test_from_edges():
    sources, targets, roads = [0, 0, 2], [1, 2, 1], [Road(*edge[2:]) for edge in EDGES]
    packed = np.array(roads, [("lanes", "u1"), ("length", ">f8"), ("id", "i8")])
    wanted = ip.read_graph(saved(TEXT), edge_type=Road)._topology.outgoing.weights
    for weights, edge_type in ((roads, None), (packed, None), (packed[["id", "lanes", "length"]], Road)):
        graph = ip.Graph.from_edges(sources, targets, weights, edge_type=edge_type)
        assert edges(graph) == EDGES and graph._topology.outgoing.weights.dtype == wanted.dtype
    packed["length"][1] = np.nan
    with pytest.raises(ip.Error, match="`length` of the weight at position 1 is NaN"):
        ip.Graph.from_edges(sources, targets, packed)
    with pytest.raises(ip.Error, match="position 2 is 300"):
        ip.Graph.from_edges(sources, targets, [1, 2, 300], edge_type=ip.uint8)
