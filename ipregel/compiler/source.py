"""Pass 1: find the syntax tree of a function, and what its free names refer to.

Methods are read one by one, because a notebook keeps the source of functions but not of classes.
"""

import ast
import builtins
import functools
import linecache
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from ipregel.compiler.ir import Site
from ipregel.errors import Error


class Refusal(Exception):
    """Something outside the subset. The pass that knows the line turns it into an Error."""


@dataclass(frozen=True)
class Source:
    function: FunctionType
    tree: ast.FunctionDef | ast.Lambda

    @property
    def body(self) -> list[ast.stmt]:
        if isinstance(self.tree, ast.Lambda):
            return [ast.copy_location(ast.Return(self.tree.body), self.tree.body)]
        return self.tree.body

    def site(self, node: ast.stmt | ast.expr) -> Site:
        return Site(self.function.__code__.co_filename, node.lineno)

    def is_local(self, name: str) -> bool:
        return name in self.function.__code__.co_varnames + self.function.__code__.co_cellvars

    def resolve(self, name: str) -> Any:
        """The current value of a name that is not local."""
        cells = dict(zip(self.function.__code__.co_freevars, self.function.__closure__ or (), strict=True))
        try:
            if name in cells:
                return cells[name].cell_contents
            return self.function.__globals__[name] if name in self.function.__globals__ else getattr(builtins, name)
        except (AttributeError, ValueError):
            raise Refusal(f"the name `{name}` is not defined") from None


def read_source(function: FunctionType) -> Source:
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    if not text:
        raise Error(
            f"the source of {function.__qualname__} cannot be found, so it cannot be compiled: define the program in "
            'a file or a notebook cell, or run it with backend="python"'
        )
    found = [tree for tree in _definitions(text).get(code.co_firstlineno, []) if _defines(tree, function)]
    if not found:
        raise Error(
            f"{code.co_filename}:{code.co_firstlineno}: `{function.__name__}` is not a plain function there; "
            "if the file has changed since it was imported, import it again"
        )
    return Source(function, found[-1])


def located(site: Site, cause: object) -> Error:
    """An error that quotes the user's line."""
    line = linecache.getline(site.file, site.line).strip()
    return Error(f"{site}: {cause}" + (f"\n    {line}" if line else ""))


@functools.lru_cache(maxsize=32)
def _definitions(text: str) -> dict[int, list[ast.FunctionDef | ast.Lambda]]:
    """The functions of a file by their first line, which is that of the first decorator."""
    by_line: dict[int, list[ast.FunctionDef | ast.Lambda]] = {}
    try:
        module = ast.parse(text)
    except SyntaxError:
        return by_line
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
            by_line.setdefault(first, []).append(node)
    return by_line


def _defines(tree: ast.FunctionDef | ast.Lambda, function: FunctionType) -> bool:
    code = function.__code__
    if isinstance(tree, ast.FunctionDef):
        return tree.name == code.co_name
    # One line may hold several lambdas: the right one's body spans all of the code's instructions.
    start, end = (tree.body.lineno, tree.body.col_offset), (tree.body.end_lineno or 0, tree.body.end_col_offset or 0)
    places = [(line or 0, column or 0) for line, _, column, last in code.co_positions() if last]
    return code.co_name == "<lambda>" and all(start <= place <= end for place in places)
