"""Edge lists and CSV files: a row for each edge, with or without a header."""

import re
from collections.abc import Iterator, Sequence

from ipregel.errors import Error
from ipregel.formats.decimals import Notation, is_number, is_record
from ipregel.formats.edge_records import with_points
from ipregel.formats.headers import Head, find_head, labels_in_comment
from ipregel.formats.listing import Listing
from ipregel.formats.rows import Ids, Layout, RowReader, Rows, warn_of_comment
from ipregel.formats.sample import (
    Record,
    Sample,
    choose_delimiter,
    commonest,
    is_integer,
    loosened,
    records_of,
    settle_notation,
    take_sample,
)
from ipregel.formats.settings import Settings
from ipregel.formats.source import Source, decoded, shown
from ipregel.graph.columns import WEIGHTS, Columns, find_column, is_row_number, is_time, pick_columns

# The first line of the edge lists that we write, which says what no other edge list can.
OWN_MARK = "# ipregel edge list, version 1:"
ARROWS = {b"->", b"-->", b"=>", b"--", "→".encode()}
ID_MODES = {None: Ids.INTEGER, "text": Ids.TEXT, "integer": Ids.INDEX}


def read(source: Source, settings: Settings) -> Listing:
    sample = _with_marked_ids(source, take_sample(source, settings), settings)
    listing = Listing(source)
    facts = _own_facts(source, sample)
    listing.directed = b"undirected" not in facts
    listing.ids = settings.ids or ("text" if b"text ids" in facts else None)
    if not sample.lines:
        return listing
    if facts:
        sample = sample._replace(delimiter=sample.delimiter or "\t")
    delimiter = sample.delimiter if sample.delimiter is not None else choose_delimiter(sample.lines)
    records = records_of(sample.lines, delimiter)
    head = Head(None, records) if facts else find_head(source, records, delimiter, settings)
    if not head.body:
        return listing
    _refuse_matrix(source, head)
    listing.called_undirected = None if facts else _called_undirected(sample, head)
    layout = (
        _headed(source, head, delimiter, settings) if head.header else _bare(source, sample, head, delimiter, settings)
    )
    layout.delimiter = delimiter if sample.delimiter is not None else loosened(delimiter, head.body)
    layout.mode = ID_MODES[listing.ids]
    layout.comments = _comment_marks(source, sample, head, layout, delimiter, settings)
    _look_for_records(layout, head, settings)
    settle_notation(source, layout, head.body, settings)
    if head.header:
        source.skip_past(head.header.line)
    else:
        source.skip_to(head.body[0].line)
    listing.blocks = _blocks(
        listing, RowReader(source, layout, listing.names, settings.threads), sample, head, settings
    )
    return listing


def _look_for_records(layout: Layout, head: Head, settings: Settings) -> None:
    if layout.number >= 0 and not layout.attribute:
        found = settings.copies_records and is_record(head.body[0].field(layout.number))
        layout.records = settings.needs_records or found


def _called_undirected(sample: Sample, head: Head) -> int | None:
    """The line on which SNAP's comment or Gephi's `Type` column says so."""
    said = [line for line in sample.remarks[:20] if re.match(rb"(?i)[#%]\s*undirected\b", line.text)]
    if head.header and all(b"Undirected" in record.fields[2:] for record in head.body):
        said.append(head.body[0].line)
    return said[0].number if said else None


def _own_facts(source: Source, sample: Sample) -> list[bytes]:
    first = sample.remarks[0].text if sample.remarks else b""
    if first.startswith(OWN_MARK.encode()):
        return [fact.strip() for fact in first[len(OWN_MARK) :].split(b",")]
    if first.startswith(b"# ipregel edge list, version"):
        raise source.error(1, "this edge list comes from a newer ipregel")
    return []


def _with_marked_ids(source: Source, sample: Sample, settings: Settings) -> Sample:
    """Where a second id starts with # or %, as hashtags do, so may a first one: such lines are not comments."""
    if settings.comments is not None:
        return sample
    rows = [line.text for line in sample.lines]
    hashtags = [line.text for line in sample.remarks if re.fullmatch(rb"#\w\S*?[\s,;]#\w\S*(\s[\d.]+)?", line.text)]
    signs = [re.sub(rb"[^,;\t]", b"", line.text) for line in sample.lines[:1]]
    marked = [line for line in sample.comments if re.match(rb"[#%]\w", line.text)]
    mostly_marked = sum([re.sub(rb"[^,;\t]", b"", line.text)] == signs != [b""] for line in marked) >= len(rows) > 0
    if (
        not hashtags
        and not (mostly_marked and not rows[0][:1].isdigit())
        and not any(re.match(rb"[^\s,;]+[\s,;] ?[#%][^\s#%]", row) for row in rows)
    ):
        return sample
    settings.comments = ""
    return take_sample(source, settings)


def _comment_marks(
    source: Source, sample: Sample, head: Head, layout: Layout, delimiter: str, settings: Settings
) -> str:
    if settings.comments is not None:
        return settings.comments
    integers = all(is_integer(head.body[0].field(end)) for end in layout.ids)
    if head.header and delimiter and not (integers and 0 in layout.ids):
        return ""  # spreadsheets and pandas write no comments, and do not quote a leading #
    if integers:
        return "#%"
    for record in records_of(sample.remarks[-1:], delimiter):
        if not head.header and len(record.fields) == layout.width and re.match(rb"[#%]\w", record.line.text):
            warn_of_comment(source, record.line.number)
    return "#%"


def _headed(source: Source, head: Head, delimiter: str, settings: Settings) -> Layout:
    assert head.header
    labels, line = head.header.labels(), head.header.line
    width = commonest(len(record.fields) for record in head.body)
    if width == len(labels) + 1 and all(re.match(rb'"\d+"', record.line.text) for record in head.body):
        labels.insert(0, "")  # R gives its row names no heading
    if all(map(is_integer, head.header.fields)) and len(labels) != width:  # counts, and no names
        return _bare(source, Sample([], [], [], None), head, delimiter, settings)
    try:
        columns = pick_columns(labels, settings.weight, settings.columns)
    except Error as error:
        raise source.error(line.number, str(error)) from None
    if columns.weight is None and labels[-3:] == ["0", "1", "2"] and settings.weight is None and not settings.columns:
        columns = columns._replace(weight=len(labels) - 1)  # pandas numbers the columns that have no names
    if columns.weight is None and settings.weight is None and (settings.needs_records or settings.copies_records):
        holding = [k for k in range(len(labels)) if k not in columns and all(is_record(r.field(k)) for r in head.body)]
        columns = columns._replace(weight=holding[0]) if len(holding) == 1 else columns
    if columns.weight is None and settings.weight is None:
        for k, label in enumerate(labels):
            if k not in columns and not is_time(label) and not is_row_number(label) and _holds_numbers(head.body, k):
                source.warn(line.number, f"no column is named weight, so edges have none; --weight {label!r} picks one")
                break
    # Without a delimiter a missing field shifts the others. With one, spreadsheets leave out empty last cells.
    least = max(k for k in columns if k is not None) + 1 if delimiter else len(labels)
    if delimiter and width == len(labels) and all(len(record.fields) == width for record in head.body[:-1]):
        least = width if len(head.body) > 1 and all(record.fields[-1] for record in head.body) else least
    number = -1 if columns.weight is None else columns.weight
    spaced_time = not delimiter and is_time(labels[-1]) and len(labels) - 1 not in columns  # 2024-01-02 10:00 UTC
    return Layout(least, len(labels), len(labels) + 2 * spaced_time, columns[:2], number, header=line.text)


def _holds_numbers(body: Sequence[Record], position: int) -> bool:
    return all(is_number(record.field(position)) for record in body)


def _bare(source: Source, sample: Sample, head: Head, delimiter: str, settings: Settings) -> Layout:
    body, first = head.body, head.body[0]
    most = commonest(len(record.fields) for record in body)
    width = min(most, max(k + 1 for record in body for k, field in enumerate(record.fields) if field or not k))
    if width < 2:
        width = most = max(len(record.fields) for record in body)
    if width < 2:
        raise source.error(
            first.line.number,
            f"an edge needs a source and a target, but {shown(first.line.text)} is one field (see --delimiter)",
        )
    if any(record.field(2).startswith(b"{") for record in body):
        return _with_attributes(source, body, settings)
    labels = labels_in_comment(sample.remarks, delimiter, width)
    try:
        columns = _by_position(labels, width, body, settings)
    except Error as error:
        raise source.error(first.line.number, str(error)) from None
    if columns.weight is not None and settings.weight is None:
        _doubt_third_column(source, body, width, delimiter, columns.weight, labels)
    advice = (
        "; --no-weight (weight=False) ignores its column" if first.field(2) and not is_number(first.field(2)) else ""
    )
    return Layout(width, width, width, columns[:2], -1 if columns.weight is None else columns.weight, advice=advice)


def _by_position(labels: list[str] | None, width: int, body: Sequence[Record], settings: Settings) -> Columns:
    numbers = [str(k + 1) for k in range(width)]
    if labels:
        columns = pick_columns(labels, settings.weight, settings.columns)
    else:
        arrows = width > 2 and all(record.field(1) in ARROWS for record in body)
        ends = settings.columns or ("1", "3" if arrows else "2")
        for name in (*ends, settings.weight):
            if isinstance(name, str) and not name.strip().isdigit():
                raise Error(f"there is no header, so no column is named {name!r}; give a number from 1 to {width}")
        columns = pick_columns(numbers, settings.weight, ends)
    after = max(columns[:2]) + 1
    if columns.weight is None and settings.weight is not False and after < width:
        return columns if labels and is_time(labels[after]) else columns._replace(weight=after)
    return columns


def _doubt_third_column(
    source: Source, body: Sequence[Record], width: int, delimiter: str, weight: int, labels: list[str] | None
) -> None:
    line = body[0].line.number
    if labels and labels[weight].casefold() in WEIGHTS:
        return
    counts_rows = len(body) > 2 and all(record.field(0) == b"%d" % k for k, record in enumerate(body))
    is_path = all(record.field(1) == b"%d" % k for k, record in enumerate(body, 1))
    if counts_rows and not is_path and weight == 2 and delimiter:
        source.warn(line, "the first column is read as the source; if it numbers the rows, say --columns 2,3")
    elif all(re.fullmatch(rb"([6-9]\d{8}|[12]\d{9})(\d{3}){0,3}(\.\d+)?", record.field(weight)) for record in body):
        source.warn(line, "the third column is read as the weight, but looks like a time; --no-weight ignores it")
    elif width > weight + 1:
        source.warn(
            line, f"of {width} unnamed columns, number {weight + 1} is read as the weight; see --weight, --columns"
        )


def _with_attributes(source: Source, body: Sequence[Record], settings: Settings) -> Layout:
    """`1 2 {'weight': 1.5}`, as NetworkX writes."""
    if settings.weight is False:
        return Layout(2, 3, 3, attribute=b"weight")
    keys = list(
        dict.fromkeys(decoded(key) for row in body for key in re.findall(rb"[{ ]['\"]([^'\"]+)['\"]:", row.field(2)))
    )
    if isinstance(settings.weight, str):
        try:
            key = keys[find_column(keys, settings.weight)]
        except Error:
            key = settings.weight  # it may yet come
    else:
        key = next((key for name in WEIGHTS for key in keys if key.casefold() == name), "weight")
        if keys and key not in keys:
            source.warn(body[0].line.number, f"no attribute is named weight; --weight {keys[0]!r} picks one")
    return Layout(3, 3, 3, number=2, attribute=key.encode())


def _refuse_matrix(source: Source, head: Head) -> None:
    rows = [record.fields for record in head.body]
    if head.header:
        names = head.header.fields[1:]
        square = (
            len(names) > 2
            and len(rows) in (len(names), min(len(names), 199))
            and [row[0] for row in rows] == names[: len(rows)]
        )
        square = square and names != [b"0", b"1", b"2"]
    else:
        square = len(rows[0]) > 3 and len(rows) == min(len(rows[0]), 200)
        square = square and all(len(row) == len(rows[0]) and row[k] in (b"0", b"0.0") for k, row in enumerate(rows))
    if square:
        line = (head.header or head.body[0]).line.number
        raise source.error(line, "this is an adjacency matrix, not a list of edges; load it and use Graph.from_scipy")


def _blocks(listing: Listing, reader: RowReader, sample: Sample, head: Head, settings: Settings) -> Iterator[Rows]:
    source, layout = listing.source, reader.layout
    for rows in reader:
        if layout.records and rows.numbers is not None:
            rows = rows._replace(numbers=with_points(rows.numbers, Notation(layout.decimal, layout.grouped)))
        yield rows
    listing.first_text = reader.first_text
    listing.weighted = reader.saw_number
    if isinstance(settings.weight, str) and layout.attribute and not reader.saw_number:
        raise source.error(None, f"no edge has the attribute {settings.weight!r}")
    for line in sample.remarks[:20]:
        stated = re.search(rb"(?i)nodes:? *\d+.*edges:? *(\d{1,18})\b", line.text[:200])
        if stated and reader.count not in (int(stated[1]), 2 * int(stated[1])):
            source.warn(line.number, f"the comment counts {int(stated[1]):,} edges, but the file has {reader.count:,}")
    first = head.body[0]
    if (
        not head.header
        and settings.header is None
        and reader.count > 3
        and first.fields[1:] == [b"%d" % (reader.count - 1)]
    ):
        ids = [field for record in head.body for field in record.fields[:2]]
        if all(field.isdigit() and len(field) < 19 for field in ids) and int(ids[0]) >= max(map(int, ids[2:])):
            source.warn(
                first.line.number, f"{shown(first.line.text)} is read as an edge; if it gives counts, say --header"
            )
