"""How each type is spelt in Cython, and the small functions that go with it."""

import hashlib
import math
import re

import numpy as np

from ipregel.compiler.conversions import concrete, wrap
from ipregel.model.types import EDGE, NONE, TEXT, VERTEX, Array, Maybe, Record, Scalar, Table, Type

C_NAMES = {"bool": "uint8_t", "float32": "float", "float64": "double"}
SPECIAL_NAMES: dict[Type, str] = {VERTEX: "Vertex*", EDGE: "Edge", NONE: "void", TEXT: "int64_t"}


def text_code(text: str) -> int:
    """Compiled code compares texts by this number, so no text of the user's gets into generated source."""
    return int.from_bytes(hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:7], "little")


def rows_of(table: Table) -> Array:
    """A `PerVertex` is an array with a row for each vertex index, and a last one for the default."""
    element = table.element
    return Array(element.element, element.dimensions + 1) if isinstance(element, Array) else Array(element)


def parameter_dtype(type_: Type) -> np.dtype:
    """The layout of the struct that `Layouts.name` declares."""
    match type_:
        case Scalar(name):
            return np.dtype(name)
        case Record(parts):
            return np.dtype([(f"f{k}", parameter_dtype(part)) for k, part in enumerate(parts)], align=True)
        case Maybe(inner):
            return np.dtype([("present", np.uint8), ("value", parameter_dtype(inner))], align=True)
        case Array(_, dimensions):
            return np.dtype([("data", np.uintp), ("shape", np.int64, (dimensions,))], align=True)
        case Table():
            return parameter_dtype(rows_of(type_))
    return np.dtype(np.int64 if type_ == TEXT else np.uint8)


def identifier(name: str, taken: set[str]) -> str:
    """A name of the user's, made safe: ASCII, unique, and by its last underscore no keyword or name of ours."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    stem = stem if stem[:1].isalpha() else f"t{stem}"
    chosen, count = f"{stem}_", 1
    while chosen in taken:
        count += 1
        chosen = f"{stem}{count}_"
    taken.add(chosen)
    return chosen


def function(signature: str, *body: str) -> str:
    return "\n    ".join([f"cdef inline {signature} noexcept nogil:", *body]) + "\n"


class Layouts:
    """Collects the declarations that the lowered code asks for."""

    def __init__(self) -> None:
        self.structs: list[str] = []
        self.helpers: dict[str, str] = {}
        self._names: dict[Type, str] = {}

    def name(self, type_: Type) -> str:
        type_ = concrete(rows_of(type_) if isinstance(type_, Table) else type_)
        if isinstance(type_, Scalar):
            return C_NAMES.get(type_.name, f"{type_.name}_t")
        if not isinstance(type_, Record | Maybe | Array):
            return SPECIAL_NAMES.get(type_, "uint8_t")
        if type_ not in self._names:
            members = self._members(type_)
            self._names[type_] = f"{type(type_).__name__}{len(self._names)}"
            self.structs.append("\n    ".join([f"ctypedef struct {self._names[type_]}:", *members]) + "\n")
        return self._names[type_]

    def _members(self, type_: Record | Maybe | Array) -> list[str]:
        if isinstance(type_, Record):
            return [f"{'uint8_t' if part == NONE else self.name(part)} f{k}" for k, part in enumerate(type_.fields)]
        if isinstance(type_, Maybe):
            return ["uint8_t present", f"{self.name(type_.inner)} value"]
        return [f"{self.name(type_.element)}* data", f"int64_t shape[{type_.dimensions}]"]

    def helper(self, verb: str, type_: Type, result: str, arguments: str, *body: str) -> str:
        name = f"{verb}_{self.name(type_)}"
        self.helpers.setdefault(name, function(f"{result} {name}({arguments})", *body))
        return name

    def literal(self, value: float | str, type_: Type) -> str:
        if isinstance(value, str):
            return f"{text_code(value)}LL"
        assert isinstance(type_, Scalar)
        if type_.kind == "b":
            return str(int(value))
        if type_.kind == "f":
            text = repr(float(value)) if math.isfinite(value) else str(value).replace("inf", "INFINITY").upper()
            return f"(<float>{text})" if type_.name == "float32" else f"({text})" if text[0] == "-" else text
        value = wrap(int(value), type_)
        text = str(value) if abs(value) < 2**31 else f"{value % 2**64}ULL"
        return f"(<{self.name(type_)}>{text})"

    def zero(self, type_: Type) -> str:
        """What a fault leaves in place of a value. It is safe to compute with: an array of it is empty."""
        if type_ == VERTEX:
            return "(<Vertex*>c.worker.wake)"
        if isinstance(type_, Scalar) or type_ == TEXT:
            return f"(<{self.name(type_)}>0)"
        name = self.name(type_)
        body = f"cdef {name} zero", "memset(&zero, 0, sizeof(zero))", "return zero"
        return self.helper("zero", type_, name, "", *body) + "()"

    def make(self, record: Record) -> str:
        name = self.name(record)
        arguments = ", ".join(f"{self.name(part)} f{k}" for k, part in enumerate(record.fields))
        stores = [f"made.f{k} = f{k}" for k in range(len(record.fields))]
        return self.helper("make", record, name, arguments, f"cdef {name} made", *stores, "return made")

    def fail(self, type_: Type) -> str:
        body = "ip_fail(place, 0, 0, 0, 0)", f"return {self.zero(type_)}"
        name = f"fail_{self.name(type_).rstrip('*')}"
        self.helpers.setdefault(name, function(f"{self.name(type_)} {name}(Context* c, Place place)", *body))
        return name

    def unwrap(self, maybe: Maybe) -> str:
        body = "if not maybe.present:", "    ip_fail(place, 0, 0, 0, 0)", "return maybe.value"
        return self.helper("unwrap", maybe, self.name(maybe.inner), f"Place place, {self.name(maybe)} maybe", *body)

    def item(self, array: Array) -> str:
        part = Array(array.element, array.dimensions - 1) if array.dimensions > 1 else array.element
        body = [f"cdef {self.name(part)} part = {self.zero(part)}", "index = ip_position(place, index, items.shape[0])"]
        body += ["if index < 0:", "    return part"]
        for axis in range(1, array.dimensions):
            body += [f"part.shape[{axis - 1}] = items.shape[{axis}]", f"index *= items.shape[{axis}]"]
        body += (
            ["part.data = items.data + index", "return part"] if array.dimensions > 1 else ["return items.data[index]"]
        )
        return self.helper(
            "item", array, self.name(part), f"Place place, {self.name(array)} items, int64_t index", *body
        )

    def lookup(self, table: Table) -> str:
        arguments = f"Place place, {self.name(table)} rows, int64_t index"
        body = f"return {self.item(rows_of(table))}(place, rows, index if index < rows.shape[0] else -1)"
        return self.helper("lookup", table, self.name(table.element), arguments, body)

    def sort(self, array: Array) -> str:
        name, element = self.name(array), self.name(array.element)
        order = [
            f"cdef const {element}* a = <const {element}*>left",
            f"cdef const {element}* b = <const {element}*>right",
        ]
        for path in member_paths(array.element):
            a, b = f"a[0]{path}", f"b[0]{path}"
            order += [
                f"if {a} != {b} and ({a} == {a} or {b} == {b}):",
                f"    return -1 if {a} < {b} or {b} != {b} else 1",
            ]
        compare = self.helper("compare", array, "int", "const void* left, const void* right", *order, "return 0")
        body = (
            f"cdef {name} copy = items",
            f"cdef size_t size = items.shape[0] * sizeof({element})",
            f"copy.data = <{element}*>ip_allocate(&c.worker.arena, &c.worker.fault, size)",
            "if copy.data == NULL or items.shape[0] == 0:",
            f"    return {self.zero(array)}",
            "memcpy(copy.data, items.data, size)",
            f"qsort(copy.data, items.shape[0], sizeof({element}), {compare})",
            "return copy",
        )
        return self.helper("sorted", array, name, f"Context* c, {name} items", *body)


def member_paths(type_: Type) -> list[str]:
    """How to reach each number within a stored type, such as `.f1.f0`."""
    if isinstance(type_, Record):
        return [f".f{k}{path}" for k, part in enumerate(type_.fields) for path in member_paths(part)]
    return [""]
