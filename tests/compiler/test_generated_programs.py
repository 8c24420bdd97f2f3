"""Compiled code and the Python backend must agree on any program in the subset, errors included."""

import textwrap

import numpy as np
import pytest
from cases import define
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import ipregel as ip

FUNCTIONS = 30  # in one program, since building it costs the same as building one


def forms(*templates, **parts):
    def fill(template):
        names = [name for name in parts if f"{{{name}}}" in template]
        return st.fixed_dictionaries({name: parts[name] for name in names}).map(lambda d: f"({template.format(**d)})")

    return st.sampled_from(templates).flatmap(fill)


def expressions(depth):
    """Strategies for integers, floats and conditions."""
    ints = st.sampled_from(["i", "j", "v.id", "v.in_degree", "(i % 7)", "(j - 2)", "self.step"])
    floats = st.sampled_from(["x", "y", "v.out_weight", "(x * 0.5)", "self.scale"])
    tests = forms("i < j", "x >= y", "i % 2 == 0", "v.out_degree > 1", "self.on")
    for _ in range(depth):
        parts = {"i": ints, "j": ints, "x": floats, "y": floats, "t": tests, "u": tests}
        parts["k"] = st.sampled_from(["1", "3", "-4", "63", "1000003", "6364136223846793005"])
        ints, floats, tests = (
            ints | forms(*(f"{{i}} {sign} {{{b}}}" for sign in ("+", "-", "*", "//", "%", "&", "|", "^") for b in "jk"),
                         "{i} << ({j} & 127)", "{i} >> ({j} & 127)", "{i} ** 3", "-{i}", "~{i}", "abs({i})",
                         "min({i}, {j})", "max({i}, {j}, i)", "{i} if {t} else {j}", "{i} + {t}", "{i} or {j}",
                         "i + round({x} % 100)", "j + math.floor({x} % 9)", "i + (ip.int16({i}) * ip.int16(77))",
                         "j + (ip.uint8({i}) - ip.uint8(200))", "divmod({i}, {j})[1]",
                         "max(({i}, {j}), (j, i))[1]", "twice({i})", **parts),
            floats | forms(*(f"{{x}} {sign} {{{b}}}" for sign in ("+", "-", "*", "/", "//", "%") for b in "yi"),
                           "{i} / {j}", "-{x}", "abs({x})", "min({x}, {y})", "{x} if {t} else {y}", "math.sqrt({x})",
                           "math.log(abs({x}) + 1)", "y + ip.float32({x} % 50) * 0.1", "({x} % 10) ** 2", "twice({x})",
                           "math.hypot({x}, {i})", **parts),
            tests | forms("{i} <= {j}", "{x} < {y}", "{x} != {y}", "{t} and {u}", "{t} or {u}", "not {t}", "{t} ^ {u}",
                          "-5 < {i} <= {j}", "({i}, {x}) < ({j}, {y})", "{i} in (0, 1, j)", "not {i}", **parts),
        )  # fmt: skip
    return ints, floats, tests


INTS, FLOATS, TESTS = expressions(2)


def blocks(depth, in_loop=False):
    simple = [
        st.builds("{} {} {}".format, st.sampled_from("ij"), st.sampled_from(["=", "+=", "^="]), INTS),
        st.builds("{} {} {}".format, st.sampled_from("xy"), st.sampled_from(["=", "-="]), FLOATS),
        st.builds("i, j = j, {}".format, INTS),
        st.builds("if {}:\n    return Pair(j, y)".format, TESTS),
    ]
    if in_loop:
        simple.append(st.builds("if {}:\n    {}".format, TESTS, st.sampled_from(["break", "continue"])))
    if depth:
        body, looped = (
            blocks(depth - 1, loop).map(lambda text: textwrap.indent(text, "    ")) for loop in (in_loop, True)
        )
        count = f"n{depth}"
        simple += [
            st.builds("if {}:\n{}\nelse:\n{}".format, TESTS, body, body),
            st.builds("for k in range(i % 5, j % 3, -2):\n    i += k\n{}\nelse:\n{}".format, looped, body),
            st.builds("for edge in v.in_edges:\n    x += edge.weight\n    j += edge.source\n{}".format, looped),
            st.builds(f"{count} = 0\nwhile {count} < 3 and {{}}:\n    {count} += 1\n{{}}".format, TESTS, looped),
        ]
    return st.lists(st.one_of(simple), min_size=1, max_size=3).map("\n".join)


def program_of(bodies):
    text = "class Pair(NamedTuple):\n    i: int\n    x: float\n\ndef twice(a):\n    return a + a\n\n"
    text += "class Generated(ip.VertexProgram[Pair, int]):\n    which: int\n    step: int = -3\n"
    text += "    scale: float = 1.5\n    on: bool = True\n\n"
    for k, body in enumerate(bodies):
        text += (
            f"    def f{k}(self, v, i, j, x, y):\n{textwrap.indent(body, ' ' * 8)}\n        return Pair(i ^ j, x)\n\n"
        )
    text += "    def compute(self, v):\n        v.vote_to_halt()\n        j = 11 - 3 * v.out_degree\n"
    for k in range(len(bodies)):
        text += f"        if self.which == {k}:\n"
        text += f"            v.value = self.f{k}(v, v.id, j, v.id % 13 / 4 + 0.1, v.out_weight - 2.25)\n"
    return text


def outcome(program, graph, backend):
    try:
        return ip.run(program, graph, threads=1, backend=backend).values
    except ip.Error as error:
        return str(error).split(": ")[0]  # the file and the line


@pytest.mark.parametrize("batch", range(2))
def test_backends_agree(tmp_path, batch):
    bodies = []

    @settings(
        max_examples=FUNCTIONS,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @seed(batch)
    @given(blocks(2))
    def collect(body):
        bodies.append(body)

    collect()
    cls = define(tmp_path, program_of(bodies))["Generated"]
    ids = np.array([-(2**63), -1000, -7, -1, 1, 2, 5, 64, 2**40 + 1, 2**63 - 1])
    graph = ip.Graph.from_edges(
        ids[[0, 1, 2, 2, 3, 4, 5, 5, 5, 6, 7, 8, 9]], ids[np.arange(13) * 3 % 10], np.arange(13) / 2 + 1
    )
    answered = 0
    for which, body in enumerate(bodies):
        native, python = (outcome(cls(which=which), graph, backend) for backend in ("native", "python"))
        if isinstance(native, str) or isinstance(python, str):
            assert str(native) == str(python), body
        else:
            answered += 1
            assert native["i"].tolist() == python["i"].tolist(), body
            np.testing.assert_allclose(native["x"], python["x"], rtol=1e-13, err_msg=body)
    assert answered > len(bodies) / 3
