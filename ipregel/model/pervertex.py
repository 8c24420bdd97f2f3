"""A parameter with a value for each vertex."""

from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ipregel.errors import Error

T = TypeVar("T")


class PerVertex(Generic[T]):
    """Values indexed by vertex id. A vertex that is not listed has the default."""

    def __init__(self, ids: Any, values: Any, default: Any = 0) -> None:
        self.ids = np.array(ids) if len(ids) else np.zeros(0, np.int64)
        values = np.asarray(values)
        if self.ids.ndim != 1 or (values.ndim and len(values) != len(self.ids)):
            raise Error(f"PerVertex needs one value for each id, not {values.shape} values for {self.ids.shape} ids")
        if values.dtype.kind not in "biuf" or np.asarray(default).dtype.kind not in "biuf":
            raise Error("the values and the default of a PerVertex must be numbers")
        ordered = np.sort(self.ids)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        if len(repeated):
            raise Error(f"PerVertex has the id {repeated[0]} twice")
        self.values = np.empty(values.shape or self.ids.shape, _holding(values.dtype, default))
        self.values[...] = values
        self.default = default
        self.ids.flags.writeable = self.values.flags.writeable = False

    @cached_property
    def _positions(self) -> dict[object, int]:
        return dict(zip(self.ids.tolist(), range(len(self.ids)), strict=True))

    def __getitem__(self, id: object) -> T:
        position = self._positions.get(id)
        found = self.default if position is None else self.values[position]
        return np.broadcast_to(np.asarray(found, self.values.dtype), self.values.shape[1:])[()]  # type: ignore[return-value]

    def __repr__(self) -> str:
        return f"PerVertex({len(self.ids)} ids, default={self.default!r})"


def _holding(dtype: np.dtype, default: Any) -> np.dtype:
    """The values' own dtype, unless the default needs a wider one."""
    with np.errstate(all="ignore"):
        narrowed = np.asarray(default).astype(dtype)
    fits = dtype.kind == "f" or np.array_equal(narrowed, default)
    return dtype if fits else np.result_type(dtype, np.asarray(default))
