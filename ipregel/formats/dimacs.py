"""DIMACS and PACE: a problem line such as `p sp VERTICES EDGES`, and then a line for each edge, counted from 1."""

import itertools

from ipregel.formats.listing import Listing, counted, counts_of, declare
from ipregel.formats.rows import Ids, Layout, RowReader
from ipregel.formats.settings import Settings
from ipregel.formats.source import Source, shown

DIRECTED = (b"sp", b"max", b"min", b"asn")
NOT_GRAPHS = (b"cnf", b"wcnf", b"hs", b"htd", b"aux", b"ocr")


def read(source: Source, settings: Settings) -> Listing:
    lines = (line for line in source.lookahead() if line.text[:1] not in b"c#%")
    problem = next(lines, None)
    words = problem.text.split() if problem else []
    if problem is None or words[0] != b"p" or len(words) < 4:
        found = shown(problem.text) if problem else "nothing"
        raise source.error(problem and problem.number, f"expected `p KIND VERTICES EDGES`, but found {found}")
    kind = words[1].lower()
    if kind in NOT_GRAPHS or len(words) > 4:
        raise source.error(problem.number, f"{shown(problem.text)} is not a problem on a plain graph")
    vertices, edges = counts_of(source, problem.number, words[2:], "the numbers of vertices and edges")
    listing = Listing(source, declared=declare(source, problem.number, 1, vertices), directed=kind in DIRECTED)

    # Lines that start with n or v describe a vertex: a flow's source, a weight.
    first = next((line.text.split() for line in itertools.islice(lines, 100_000) if line.text[:1] not in b"nv"), [])
    tag = first[0].decode() if first and first[0] in (b"a", b"e") else "a" if kind in DIRECTED else ""
    if not first and kind in (b"edge", b"col"):
        tag = "e"
    listing.directed = tag == "a"
    start = len(tag)
    # A minimum-cost flow's arc has two bounds before its cost.
    width = start + {b"sp": 3, b"max": 3, b"asn": 3, b"min": 5}.get(kind, 3 if len(first) == start + 3 else 2)
    if kind == b"sp" and len(first) == start + 2:
        width -= 1
    number = width - 1 if width > start + 2 and settings.weight is not False else -1
    layout = Layout(width, width, width, (start, start + 1), number, tag=tag, comments="cnv#%")
    layout.mode, layout.low, layout.high = Ids.INDEX, 1, (vertices, vertices)
    source.skip_past(problem)
    reader = RowReader(source, layout, listing.names, settings.threads)
    listing.blocks = counted(source, reader, problem.number, edges, "arcs" if listing.directed else "edges")
    return listing
