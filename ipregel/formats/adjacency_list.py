"""A vertex and then its neighbours on each line, as NetworkX's `write_adjlist` has it."""

from collections.abc import Iterator

import numpy as np

from ipregel.formats.listing import Listing
from ipregel.formats.rows import Rows
from ipregel.formats.settings import Settings
from ipregel.formats.source import Source


def read(source: Source, settings: Settings) -> Listing:
    listing = Listing(source, ids=settings.ids)
    listing.blocks = _blocks(listing)
    return listing


def _blocks(listing: Listing) -> Iterator[Rows]:
    """Every id becomes a name, and so a vertex, also one that stands alone on its line."""
    source = listing.source
    while block := source.block():
        text = np.frombuffer(block, np.uint8)
        bounds = np.flatnonzero(np.diff(text > ord(" "), prepend=False))
        starts, lengths = bounds[::2], np.diff(bounds)[::2]
        newlines = np.flatnonzero(text == ord("\n"))
        lines = np.searchsorted(newlines, starts)
        heads = np.flatnonzero(np.diff(lines, prepend=-1))
        words = np.diff(heads, append=len(starts))
        is_row = text[starts[heads]] != ord("#")
        kept = np.repeat(is_row, words)
        if (dicts := kept & (text[starts] == ord("{"))).any():
            cause = "an adjacency list has no attributes; save the graph with NetworkX's write_edgelist"
            raise source.error(source.line + int(lines[dicts.argmax()]), cause)
        letters = text[text > ord(" ")][np.repeat(kept, lengths)]
        ids = listing.names.intern_packed(letters, np.concatenate([[0], np.cumsum(lengths[kept])]))
        words = words[is_row]
        heads = np.cumsum(words) - words
        source.advance(len(block), len(newlines))
        if len(ids) > len(heads):
            yield Rows(np.repeat(ids[heads], words - 1), np.delete(ids, heads), None, textual=True)
