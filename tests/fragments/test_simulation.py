"""The app `simulation`, against the definition."""

import numpy as np
import pytest
from fragment_support import PARTITIONERS
from ipregel.apps import Simulation

import ipregel as ip
from ipregel.cli.run import serialised
from ipregel.engine.binding import bind


def by_definition(edges, labels, pattern, wanted):
    matches = {q: {v for v in labels if labels[v] == wanted[q]} for q in wanted}
    size = None
    while size != (size := sum(map(len, matches.values()))):
        for q, child in pattern:
            matches[q] &= {u for u, v in edges if v in matches[child]}
    ids = sorted({v for edge in edges for v in edge})
    found = {v: [str(q) for q in sorted(wanted) if v in matches[q] and all(matches.values())] for v in ids}
    return [f"{v}\t{','.join(found[v]) or '-'}" for v in ids]


def simulation(folder, labels, pattern, wanted, heads=("", "", "")):
    files = {"labels": labels, "pattern": pattern, "pattern_labels": wanted}
    for (name, rows), head in zip(files.items(), heads, strict=True):
        (folder / name).write_text(head + "".join(f"{a},{b}\r\n" for a, b in rows))
    return Simulation(**{name: folder / name for name in files})


def lines(program, graph, **options):
    return list(serialised(bind(program, graph), ip.run(program, graph, **options)))


@pytest.mark.parametrize("size", [1, 4, 64, 150])
@pytest.mark.parametrize("complete", [True, False])
def test_random_patterns(tmp_path, size, complete):
    rng = np.random.default_rng(size)
    edges = rng.integers(0, 200, (700, 2)).tolist()
    labels = {v: "abc"[rng.integers(3)] for edge in edges for v in edge}
    kept = sorted(labels)[:size]  # a part of the graph always has a match
    pattern, wanted = [edge for edge in edges if set(edge) <= set(kept)], {v: labels[v] for v in kept}
    wanted |= {} if complete else {1000: "z"}
    expected = by_definition(edges, labels, pattern, wanted)
    assert complete == any(not line.endswith("-") for line in expected)
    program, graph = (
        simulation(tmp_path, labels.items(), pattern, wanted.items()),
        ip.Graph.from_edges(*np.array(edges).T),
    )
    assert lines(program, graph) == expected
    for partitioner in PARTITIONERS:
        workspace = ip.partition(graph, tmp_path / "space", fragments=5, partitioner=partitioner)
        assert lines(program, workspace, buffer_size=2) == expected


def test_names_headers_and_a_vertex_without_a_label(tmp_path):
    graph = ip.Graph.from_edges(["x", "y", "z"], ["y", "w", "w"])
    labels, wanted = [("x", "boss"), ("y", '"a, b"'), ("z", "boss")], [("p", "boss"), ("q", '"a, b"')]
    program = simulation(tmp_path, labels, [("p", "q")], wanted, ("id,label\n", "src,dst\n", "ID,Label\n"))
    assert lines(program, graph) == ["w\t-", "x\tp", "y\tq", "z\t-"]


@pytest.mark.parametrize(
    "saved", ["1;a;\r\n \r\n2;b;\r\n;;".encode("utf-16"), b"\xef\xbb\xbfLabel\tId\na\t1\nb\t2", b"v,kind\r1, a\r2, b\r"]
)
def test_labels_as_people_save_them(tmp_path, saved):
    program = simulation(tmp_path, [], [(7, 8)], [(7, "a"), (8, "b")])
    program.labels.write_bytes(saved)
    assert lines(program, ip.Graph.from_edges([1], [2])) == ["1\t7", "2\t8"]


@pytest.mark.parametrize(
    ("labels", "pattern", "wanted", "cause"),
    [
        ([(1, "a")], [(0, 5)], [(0, "a")], "pattern vertex 5 has no label"),
        ([(1, "a"), (1, "b")], [], [(0, "a")], "vertex 1 has two labels"),
        ([(1, "a")], [], [], "no vertices"),
        ([(1, "a"), (2, "a,b")], [], [(0, "a")], "labels:2"),
        ([(1, "a"), ("x", "a")], [], [(0, "a")], "labels:2"),
    ],
)
def test_bad_files(tmp_path, labels, pattern, wanted, cause):
    with pytest.raises(ip.Error, match=cause):
        ip.run(simulation(tmp_path, labels, pattern, wanted), ip.Graph.from_edges([1], [2]))
