"""Remembers typed programs within a process, since typing one takes longer than running it on a small graph."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from ipregel.compiler import ir
from ipregel.compiler.source import Refusal
from ipregel.errors import Error
from ipregel.model.outline import Outline
from ipregel.model.types import Type

CLASSES, EACH = 64, 4  # how many classes keep their analyses, and how many each

Look = tuple[Callable[[Any], Any], Any]  # a question about a program or its surroundings, and the answer


class _Analysis(NamedTuple):
    shape: str
    looks: list[Look]
    typed: ir.TypedProgram


_analyses: dict[type, list[_Analysis]] = {}


def remember(program: object, looks: list[Look], typed: ir.TypedProgram) -> None:
    older = _analyses.pop(type(program), [])
    _analyses[type(program)] = [_Analysis(_shape(typed.outline), looks, typed), *older[: EACH - 1]]
    for cls in list(_analyses)[:-CLASSES]:
        _analyses.pop(cls, None)


def recall(program: object, outline: Outline) -> ir.TypedProgram | None:
    """An earlier analysis, if every constant, helper and field type that it looked at is still the same."""
    for known in _analyses.get(type(program), ()):
        try:
            if known.shape == _shape(outline) and all(_same(probe(program), answer) for probe, answer in known.looks):
                return (
                    known.typed if known.typed.outline == outline else dataclasses.replace(known.typed, outline=outline)
                )
        except (Refusal, Error):
            continue
    return None


def _shape(outline: Outline) -> str:
    return repr(dataclasses.replace(outline, rounds=None, tolerance=None))


def _same(now: object, before: object) -> bool:
    return now is before or (isinstance(now, Type) and isinstance(before, Type) and now == before)
