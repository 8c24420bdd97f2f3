"""Which format a text file has, by its content. The name decides only where the content cannot."""

import itertools
import re

from ipregel.formats import metis
from ipregel.formats.compression import plain_suffix
from ipregel.formats.edge_list import OWN_MARK
from ipregel.formats.settings import Settings
from ipregel.formats.source import Source, is_parquet

KONECT_BANNER = rb"%\s*(sym|asym|bip)\s+(\w*weighted|positive|\w*signed|dynamic)\b.*"
DIMACS_PROBLEM = rb"p[ \t]+[A-Za-z][\w-]*([ \t]+\d+){2,}"
DIMACS_COMMENT = rb"c(\W|$)|[#%]|$"
VIA_NETWORKX = "read it with NetworkX and use Graph.from_networkx"
OTHER_FORMATS = {
    rb"(?i)<(!doctype html|html)": "a web page; perhaps the download failed",
    rb"(?i)<(\?xml|graphml|gexf|svg)": f"XML; if it is GraphML or GEXF, {VIA_NETWORKX}",
    rb'[\[{]\s*($|["\[{])': "JSON; load it and use Graph.from_edges",
    rb'graph\s*\[|Creator "|graph$': f"GML; {VIA_NETWORKX}",
    rb"(strict\s+)?(di)?graph\b[^{]*\{$|(strict\s+)?digraph\b[^{]*\{": f"Graphviz's DOT; {VIA_NETWORKX}",
    rb"(?i)\*(vertices|network)\s": f"a Pajek network; {VIA_NETWORKX}",
    rb"(Weighted)?AdjacencyHypergraph": "a hypergraph",
}


def detect(source: Source, settings: Settings) -> str:
    suffix = plain_suffix(source.name)
    if is_parquet(source.start) or (source.start.startswith(b"PAR1") and suffix == ".parquet"):
        return "parquet"
    lines = (line for line in source.lookahead() if line.text)
    first = next(lines, None)
    if first is None or first.text.startswith(OWN_MARK.encode()):
        return "edgelist"
    if re.fullmatch(KONECT_BANNER, first.text):
        return "konect"
    for line in itertools.chain([first], lines):
        if re.match(rb"(?i)(%*\s*|\S{,9}%)MatrixMarket\s", line.text):
            return "mtx"
        if line.number == 2 and re.fullmatch(rb"# GMT \w{3} \w{3} [ \d:]+", line.text):  # NetworkX's signature
            return "adjlist"
        if line.text[:1] not in b"#%":
            break
    if re.match(rb"(?i)(Weighted)?AdjacencyGraph(\s|$)", line.text):
        return "ligra"
    for signature, what in OTHER_FORMATS.items() if not line.text[:1].isdigit() else ():
        if re.match(signature, line.text[:200]):
            raise source.error(line.number, f"this is not a format that ipregel reads: it is {what}")
    above = itertools.islice(source.lookahead(), 10_000)  # the lines of an edge list may all start with "c "
    problem = next((line for line in above if not re.match(DIMACS_COMMENT, line.text)), None)
    if problem and (
        re.fullmatch(DIMACS_PROBLEM, problem.text) or (suffix == ".gr" and problem.text[:2] in (b"p ", b"a "))
    ):
        return "dimacs"
    if suffix == ".adjlist":
        return "adjlist"
    if suffix == ".mtx" and re.fullmatch(rb"\d+\s+\d+\s+\d+", line.text):
        return "mtx"
    tabular = any(option is not None for option in (settings.columns, settings.header, settings.delimiter))
    return "metis" if not tabular and metis.resembles(source, suffix in (".graph", ".metis")) else "edgelist"
