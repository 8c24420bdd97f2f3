"""Programs that work on a whole fragment at a time."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ipregel.model.programs import Program, Value


class Fragment(Protocol):
    """What `peval` and `inceval` receive. For annotations only. A vertex is known by its position in `ids`."""

    ids: np.ndarray  # ascending, border copies included; ids that are texts appear as their ranks
    names: np.ndarray  # the same ids, as the user wrote them
    values: np.ndarray
    owned: np.ndarray  # each vertex is owned by one fragment
    border: np.ndarray  # those that other fragments have too
    out_degree: np.ndarray  # in the whole graph
    vertex_count: int  # of the whole graph
    state: dict[str, Any]  # lasts between rounds

    def to_scipy(self) -> Any:
        """The edges that lie here, as a `csr_array` of float64. Parallel edges stay separate entries."""

    def edge_map(self, function: Callable[..., Any], active: Any = None) -> np.ndarray:
        """Combine `function(source_value, target_value, weight)` into the target of each active position's out-edges.

        Every call sees the values as they were before. Returns the positions that changed.
        """

    def vertex_map(self, function: Callable[..., Any], active: Any = None) -> np.ndarray:
        """Set each active position's value to `function(id, value)`. Returns the positions that changed."""


class FragmentProgram(Program[Value, Value]):
    """A sequential algorithm, run on fragments. Subclass `FragmentProgram[value type]` and define three methods:

    - `peval(self, f)` solves one fragment, in plain Python;
    - `combine(self, a, b)` merges the values of two copies of a vertex, and is compiled;
    - `inceval(self, f, changed)` takes in the values that other fragments changed, given their positions.

    An optional `assemble(self, ids, values)` returns the final values. With `accumulate = True`, what is combined is
    each copy's change since the last exchange.
    """

    accumulate: ClassVar[bool] = False
