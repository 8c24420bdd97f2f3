"""`ipregel convert IN OUT --to FORMAT`."""

import logging

from ipregel.cli.parameters import Parser
from ipregel.cli.reading import add_reading_options, reading_keywords
from ipregel.cli.reporting import close_bar
from ipregel.formats.convert import TARGETS, graph_to_write, write_graph
from ipregel.progress import task


def main(arguments: list[str]) -> None:
    parser = Parser(prog="ipregel convert", description="Write a graph in another format.")
    add = parser.add_argument
    add("graph", metavar="IN", help="a graph file, or - for standard input")
    add("out", metavar="OUT", help="a file, - for standard output, or the prefix of a Ligra binary graph")
    add("--to", required=True, choices=TARGETS, metavar="FORMAT", help=", ".join(TARGETS))
    add(
        "-w",
        "--weighted",
        action="store_const",
        const=True,
        help="keep the weights in a Ligra format; others always do",
    )
    add(
        "--keep-ids",
        action="store_true",
        help="add isolated vertices in place of renumbering, as Ligra's converter does",
    )
    add("--threads", type=int, help="default: every CPU")
    add_reading_options(parser)
    options = parser.parse_args(arguments)
    if options.out == "-":
        close_bar()
    keywords = reading_keywords(options)
    reading = graph_to_write(options.graph, options.out, options.to, threads=options.threads, **keywords)
    with task("converting"), reading as graph:
        write_graph(
            graph,
            options.out,
            options.to,
            weights=options.weighted,
            keep_ids=options.keep_ids,
            offset_bits=options.offset_bits,
            id_bits=options.id_bits,
            threads=options.threads,
        )
    logging.getLogger("ipregel").info(f"wrote {graph.vertex_count:,} vertices and {graph.edge_count:,} edges")
