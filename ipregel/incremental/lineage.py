"""What a saved state knows of its program: the parameters that were given, and the fields that `setup` then filled."""

import copy
import hashlib
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np

from ipregel.compiler import cache
from ipregel.compiler.algebra.fingerprint import summarise
from ipregel.compiler.frontend import analyse
from ipregel.engine.binding import check_fields
from ipregel.graph import Graph
from ipregel.incremental.choice import stand_in
from ipregel.model.outline import check_instance, has_method
from ipregel.model.pervertex import PerVertex
from ipregel.model.programs import Program, fields_of, parameters_of

AnyProgram = Program[Any, Any]
PLAIN_METHODS = ("setup", "stop", "for_updates")


class Opaque(Exception):
    """A value that only pickle could store."""


@dataclass(frozen=True)
class Lineage:
    name: str
    given: dict[str, str]  # a fingerprint of each parameter
    bound: AnyProgram
    running: AnyProgram  # the same, or what `for_updates` gave

    @classmethod
    def of(cls, given: AnyProgram, bound: AnyProgram, running: AnyProgram) -> Self:
        return cls(type(given).__name__, fingerprints(given), copy.copy(bound), copy.copy(running))

    def describe(self, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        """For JSON. The arrays among the fields are added to `arrays`."""
        return {
            "name": self.name,
            "given": self.given,
            "bound": fingerprints(self.bound),
            "fields": [_fields(program, arrays) for program in (self.bound, self.running)],
            "plain": [_plain_code(program) for program in (self.bound, self.running)],
            "code": compiled_code(self.running),
        }


def difference(program: AnyProgram, saved: dict[str, Any]) -> str | None:
    """Why this is not the program that was saved. A default that was bound may now be spelt out."""
    check_instance(program)
    if type(program).__name__ != saved["name"]:
        return f"it was saved by {saved['name']}, not by {type(program).__name__}"
    ours = fingerprints(program)
    for name in sorted(ours.keys() | saved["given"].keys()):
        if ours.get(name, "unset") not in (saved["given"].get(name, "unset"), saved["bound"].get(name, "")):
            was, now = saved["given"].get(name, "unset"), ours.get(name, "unset")
            return f"it was saved with another value of the parameter `{name}`: {was}, not {now}"
    return None


def revive(
    program: AnyProgram, saved: dict[str, Any], arrays: dict[str, np.ndarray], graph: Callable[[], Graph]
) -> tuple[Lineage, bool]:
    """The program as it was bound to the initial graph, and whether its code is the same."""

    def bound(given: AnyProgram, position: int) -> AnyProgram:
        made, fields = copy.copy(given), saved["fields"][position]
        kept = {name: _decode(value, arrays) for name, value in fields.items() if value != {"opaque": 0}}
        if _plain_code(given) != saved["plain"][position]:  # only the defaults that it bound still count
            kept = {name: value for name, value in kept.items() if name in parameters_of(type(given))}
        if has_method(made, "setup") and (len(kept) < len(fields) or _plain_code(given) != saved["plain"][position]):
            check_fields(made, None)
            made.setup(graph())  # type: ignore[attr-defined]
        vars(made).update(kept)
        check_fields(made, None)
        return made

    outer = bound(program, 0)
    running = stand_in(outer)
    running = outer if running is outer else bound(running, 1)
    same = [_plain_code(outer), _plain_code(running)] == saved["plain"] and compiled_code(running) == saved["code"]
    return Lineage(saved["name"], saved["given"], copy.copy(outer), running), same


def fingerprints(program: AnyProgram) -> dict[str, str]:
    checked = copy.copy(program)
    check_fields(checked, None)
    return {
        name: _fingerprint(getattr(checked, name)) for name in parameters_of(type(checked)) if hasattr(checked, name)
    }


def compiled_code(program: AnyProgram) -> str:
    typed = analyse(program)
    outline = typed.outline
    # A private field that keeps its class's default is part of the code.
    defaults = {
        name: _fingerprint(getattr(program, name, None)) for name in typed.parameters if name not in vars(program)
    }
    constants = [_fingerprint(value) for value in typed.constants.values()]
    declared = [outline.direction, outline.normalise, outline.totals, outline.rounds, outline.width, str(outline.edge)]
    return cache.digest(
        summarise(typed, tuple(sorted(typed.methods))).digest, declared, list(defaults.values()), constants
    )


def _plain_code(program: AnyProgram) -> str:
    texts = []
    for cls in type(program).__mro__:
        for method in (vars(cls)[name] for name in PLAIN_METHODS if name in vars(cls)):
            try:
                texts.append(inspect.cleandoc("\n" + inspect.getsource(method)))
            except (OSError, TypeError):
                texts.append("")
    return cache.digest(texts)


def _fingerprint(value: Any) -> str:
    arrays: dict[str, np.ndarray] = {}
    try:
        text = json.dumps(_encode(value, arrays))
    except Opaque:
        text = type(value).__name__ if " at 0x" in repr(value) else repr(value)
    if len(text) <= 80 and not arrays:
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace"))
    for array in arrays.values():
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return f"one with the digest {digest.hexdigest()[:32]}"


def _fields(program: AnyProgram, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    fields = {}
    for name, value in vars(program).items():
        try:
            # Only an annotation can make a plain tuple a NamedTuple again.
            if hasattr(value, "_fields") and name not in fields_of(type(program)):
                raise Opaque
            fields[name] = _encode(value, arrays)
        except Opaque:
            fields[name] = {"opaque": 0}
    return fields


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, PurePath):
        return {"path": str(value)}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [_encode(item, arrays) for item in value]}
    if isinstance(value, PerVertex):
        return {"table": [_encode(part, arrays) for part in (value.ids, value.values, value.default)]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        name = next((name for name, known in arrays.items() if known is value), f"field {len(arrays)}")
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.ndarray) and value.ndim == 1 and set(map(type, value.tolist())) <= {str, int}:
        return {"texts" if value.dtype.kind == "T" else "objects": value.tolist()}
    raise Opaque


def _decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("path", "array"):
        return Path(content) if kind == "path" else arrays[content].copy()
    if kind in ("texts", "objects"):
        return np.array(content, np.dtypes.StringDType() if kind == "texts" else object)
    items = [_decode(item, arrays) for item in content]
    return PerVertex(*items) if kind == "table" else {"tuple": tuple, "list": list}[kind](items)
