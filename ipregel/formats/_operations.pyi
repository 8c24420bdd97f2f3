from collections.abc import Sequence

import numpy as np

from ipregel.formats.operations import Grammar
from ipregel.graph.records import Leaf

class Scanner:
    flaw: int
    flaw_column: int
    flaw_text: bytes
    flaw_delimiter: str
    line: int
    saw_point: bool
    def __init__(self, dtype: np.dtype, leaves: Sequence[Leaf]) -> None: ...
    def __len__(self) -> int: ...
    def follow(self, grammar: Grammar) -> None: ...
    def scan(self, block: bytes, start: int) -> int: ...
    def skip(self, lines: int) -> None: ...
    def take(self) -> tuple[np.ndarray, ...]: ...
