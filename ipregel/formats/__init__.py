"""Files, in and out. docs/formats.md describes each format."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ipregel.formats.reading import read_graph

__all__ = ["read_graph"]


def __getattr__(name: str) -> Any:
    """Writing a result should not pay for importing the readers."""
    if name != "read_graph":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ipregel.formats.reading import read_graph

    return read_graph
