"""Write a graph algorithm in plain Python and run it at native speed."""

from ipregel.errors import Error

__all__ = ["Error"]
