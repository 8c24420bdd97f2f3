"""Writing a result: tab-separated text, or by extension CSV, NumPy's .npz or Parquet."""

import itertools
import os
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ipregel.errors import Error
from ipregel.formats.atomic import PathLike, check_writable
from ipregel.formats.compression import check_compressor, plain_suffix
from ipregel.formats.extras import require
from ipregel.formats.printing import CSV, TSV, one_line, open_output, without_formula, write_columns
from ipregel.threads import resolve_threads

ROWS_AT_ONCE = 1 << 20


def check_destination(destination: PathLike) -> None:
    """Raise, before any work is done, the `Error` that writing a result there would raise."""
    name = os.fspath(destination)
    if name == "-":
        return
    check_writable(name)
    check_compressor(name)
    if plain_suffix(name) == ".parquet":
        require("pyarrow.parquet", "parquet", name)


def write_result(
    destination: PathLike,
    ids: np.ndarray,
    values: np.ndarray,
    *,
    serialise: Iterable[str] | None = None,
    threads: int | None = None,
) -> None:
    """Write a row for each id. The lines of `serialise` replace the rows of text; .npz and .parquet hold the values."""
    name, threads = os.fspath(destination), resolve_threads(threads)
    suffix = plain_suffix(name)
    if len(ids) != len(values):
        raise ValueError(f"{len(ids)} ids but {len(values)} values")
    try:
        with open_output(name) as file:
            if suffix == ".npz":
                np.savez(file, ids=_without_objects(ids), values=_without_objects(values))
            elif suffix == ".parquet":
                _write_parquet(file, name, result_columns(ids, values))
            elif serialise is not None:
                _write_lines(file, map(_csv_line if suffix == ".csv" else one_line, serialise))
            else:
                columns = result_columns(ids, values)
                if suffix == ".csv":
                    _write_lines(file, [",".join(map(CSV.escape, columns))])
                write_columns(file, list(columns.values()), CSV if suffix == ".csv" else TSV, threads)
    except UnicodeEncodeError as error:
        raise Error(f"cannot write {name}: {error.object[:60]!r} is not valid Unicode") from None


def result_columns(ids: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """Flat columns by name: `id`, then `value`, or `value_0`, `value_1`… for a vector, or a record's fields."""
    columns = {"id": ids}
    for name, column in _flattened(values, ""):
        while name in columns:
            name = f"value_{name}"
        columns[name] = column
    return columns


def _flattened(values: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if values.ndim > 1:
        for part in range(values.shape[1]):
            yield from _flattened(values[:, part], f"{name or 'value'}_{part}")
    elif values.dtype.names:
        for field in values.dtype.names:
            yield from _flattened(values[field], f"{name}_{field}" if name else field)
    else:
        yield name or "value", values


def _write_lines(file: IO[bytes], lines: Iterable[str]) -> None:
    remaining = iter(lines)
    while batch := list(itertools.islice(remaining, 1 << 14)):
        file.write(("\n".join(batch) + "\n").encode())


def _csv_line(line: str) -> str:
    """A program's own line: its tabs part the cells, and one without tabs is taken to be CSV already."""
    if "\t" in line:
        return ",".join(cell if _is_number(cell) else CSV.escape(cell) for cell in line.split("\t"))
    return ",".join(cell if _is_number(cell) else without_formula(cell) for cell in one_line(line).split(","))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _without_objects(array: np.ndarray) -> np.ndarray:
    """The same values in types of fixed width, which NumPy stores without pickle."""
    if array.dtype.names:
        fields = {name: _without_objects(array[name]) for name in array.dtype.names}
        record = np.empty(
            array.shape, [(name, field.dtype, field.shape[array.ndim :]) for name, field in fields.items()]
        )
        for name, field in fields.items():
            record[name] = field
        return record
    if array.dtype.kind not in "OT":
        return array
    if array.dtype.kind == "O" and set(map(type, array.flat)) == {int}:
        return array.astype(np.int64 if array.max() < 2**63 else np.uint64)
    text = array.astype(np.dtypes.StringDType())
    return text.astype(f"U{np.strings.str_len(text).max(initial=1)}")


def _write_parquet(file: IO[bytes], name: str, columns: dict[str, np.ndarray]) -> None:
    arrow, parquet = require("pyarrow", "parquet", name), require("pyarrow.parquet", "parquet", name)
    columns = {key: _without_objects(part) if part.dtype.kind == "O" else part for key, part in columns.items()}
    texts = {key for key, column in columns.items() if column.dtype.kind in "TU"}
    schema = arrow.schema(
        (key, arrow.string() if key in texts else arrow.from_numpy_dtype(part.dtype)) for key, part in columns.items()
    )
    with parquet.ParquetWriter(file, schema) as writer:
        for start in range(0, len(columns["id"]), ROWS_AT_ONCE):
            parts = {key: column[start : start + ROWS_AT_ONCE] for key, column in columns.items()}
            writer.write_table(
                arrow.table({key: part.tolist() if key in texts else part for key, part in parts.items()}, schema)
            )
