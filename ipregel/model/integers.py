"""Integer types. Each is NumPy's, except that calling it wraps a number that does not fit, as compiled code does."""

from typing import TYPE_CHECKING, Any

import numpy as np

__all__ = ["int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]


def _wrapping(base: Any) -> type:
    def cast(cls: type, number: Any = 0) -> Any:
        return base(number) if np.ndim(number) else np.uint64(int(number) % 2**64).astype(base)

    return type(base.__name__, (base,), {"__new__": cast, "__module__": "ipregel"})


if TYPE_CHECKING:
    from numpy import int8, int16, int32, int64, uint8, uint16, uint32, uint64
else:
    int8, int16, int32, int64, uint8, uint16, uint32, uint64 = (_wrapping(getattr(np, name)) for name in __all__)
