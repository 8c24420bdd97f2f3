from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pytest

import ipregel as ip
from ipregel.model.outline import outline_of
from ipregel.model.types import FLOAT, Scalar, dtype_of, stored_type

T = TypeVar("T")


class Middle(ip.VertexProgram[T, ip.uint8], Generic[T]):
    def compute(self, v):
        v.vote_to_halt()


def test_types_pass_through_a_generic_base():
    class Leaf(Middle[float]):
        pass

    outline = outline_of(Leaf())
    assert (outline.value, outline.message) == (FLOAT, Scalar("uint8"))


def test_a_record_is_laid_out_as_in_c():
    class Inner(NamedTuple):
        flag: bool
        count: ip.int32

    class Outer(NamedTuple):
        small: ip.uint8
        inner: Inner
        large: float

    dtype = dtype_of(stored_type(Outer))
    assert ([dtype.fields[name][1] for name in dtype.names], dtype.itemsize) == ([0, 4, 16], 24)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"direction": "up"}, "direction"),
        ({"totals": {"mean": np.mean}}, "sum, min or max"),
        ({"compute": None}, "compute"),
    ],
)
def test_a_wrong_declaration_is_refused(members, cause):
    class Leaf(Middle[int]):
        pass

    with pytest.raises(ip.Error, match=cause):
        outline_of(type("Wrong", (Leaf,), members)())


def test_per_vertex():
    table = ip.PerVertex([4, 2], [1, 2], 0.5)
    assert [table[2], table[4], table[3]] == [2, 1, 0.5]
    with pytest.raises(ip.Error, match="id 4 twice"):
        ip.PerVertex([4, 4], [1, 2])
    with pytest.raises(ip.Error, match="one value for each id"):
        ip.PerVertex([4], [1, 2])
