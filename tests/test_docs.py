"""The examples in the README and in the pages on programs and kernels run, and are right."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from cases import distances, smallest_in_component

import ipregel as ip

ROOT = Path(__file__).parents[1]


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(page):
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
        (tmp_path / "example.py").write_text("\n".join(blocks), encoding="utf-8")
        return runpy.run_path(str(tmp_path / "example.py"))

    monkeypatch.chdir(ROOT)
    return run


def edges_of(name):
    table = np.loadtxt(ROOT / "graphs" / name)
    return table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2] if table.shape[1] > 2 else np.ones(len(table))


def test_the_readme(example):
    result = example("README.md")["result"]
    assert (result.values == smallest_in_component(edges_of("social.txt"))[result.ids]).all()


def test_vertex_programs(example):
    names, edges = example("docs/programs.md"), edges_of("roads.txt")
    roads = names["roads"]
    assert (names["result"].values == distances(edges, 0, directed=False)[roads.ids]).all()
    assert (ip.run(names["Hops"](source=0), roads).values == distances(edges, 0, False, True)[roads.ids]).all()
    assert (ip.run(names["Components"](), roads).values == smallest_in_component(edges)[roads.ids]).all()


def test_kernels(example):
    names = example("docs/kernels.md")
    for kernel in (names["Widest"](source=0), names["Median"]()):
        assert ip.run(kernel, names["roads"]).to_dict() == ip.run(kernel, names["roads"], backend="python").to_dict()
