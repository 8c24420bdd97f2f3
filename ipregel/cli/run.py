"""`ipregel run`: a program on a graph, from file to file."""

import argparse
import inspect
import logging
import os
import time
from collections.abc import Iterator
from typing import Any

from ipregel.cli.loading import load_program
from ipregel.cli.parameters import Parser, add_parameters, make_program
from ipregel.cli.reading import add_reading_options, read_from_options, reading_keywords
from ipregel.defines import parse_defines
from ipregel.engine.binding import bind, check_fields
from ipregel.engine.result import Result, as_python
from ipregel.engine.run import run_bound
from ipregel.errors import Error, UsageError
from ipregel.formats.results import check_destination, write_result
from ipregel.graph import Graph
from ipregel.model.outline import has_method
from ipregel.model.programs import Program
from ipregel.running import needs_fragments
from ipregel.threads import resolve_threads

LINES_AT_ONCE = 1 << 16
PLACING = ("partitioner", "buffer_size", "concurrent", "memory")

log = logging.getLogger("ipregel")


def main(arguments: list[str]) -> None:
    app, rest = split_app(arguments, "ipregel run APP GRAPH OUT [THREADS] [options]")
    run_program(load_program(app), rest, f"ipregel run {app}")


def split_app(arguments: list[str], usage: str) -> tuple[str, list[str]]:
    """APP comes first, since the other options depend on it."""
    if arguments and not arguments[0].startswith("-"):
        return arguments[0], arguments[1:]
    from ipregel.apps import BUNDLED

    text = f"usage: {usage}\n\nAPP is file.py[:Class], or one of: {', '.join(BUNDLED)}.\nAPP --help lists its options."
    if arguments[:1] not in (["-h"], ["--help"]):
        raise UsageError(f"APP must come first\n{text}")
    print(text)
    raise SystemExit(0)


def run_program(cls: type[Program[Any, Any]], arguments: list[str], name: str) -> None:
    options = _parser(cls, name).parse_intermixed_args(arguments)
    if options.quiet:
        log.setLevel(logging.WARNING)
    # Whatever can be wrong with the call is found before the graph is read.
    threads = resolve_threads(options.threads if options.thread_count is None else options.thread_count)
    parse_defines(options.defines)
    check_fields(make_program(cls, options, None), None)
    check_destination(options.out)

    on_workspace = _is_workspace(options.graph)
    placing = {key: getattr(options, key) for key in PLACING}
    if needs_fragments(cls, on_workspace, options.fragments, placing):
        _run_on_fragments(cls, options, threads, on_workspace, **placing)
        return
    graph = _read(cls, options, threads)
    program = bind(make_program(cls, options, graph), graph)
    result = run_bound(program, graph, threads, options.defines, options.backend, options.max_supersteps)
    del graph  # its memory is better spent on the output
    _finish(program, result, options, threads)


def _is_workspace(path: str) -> bool:
    """A folder is one, unless it shares its name with a Ligra binary graph."""
    if not os.path.isdir(path):
        return False
    return os.path.exists(os.path.join(path, "workspace.json")) or not os.path.isfile(f"{path}.config")


def _read(cls: type[Program[Any, Any]], options: argparse.Namespace, threads: int) -> Graph:
    started = time.perf_counter()
    graph = read_from_options(options.graph, options, threads, cls.edge_type)
    log.info(
        "read %s vertices and %s edges in %.2f s",
        f"{graph.vertex_count:,}",
        f"{graph.edge_count:,}",
        time.perf_counter() - started,
    )
    return graph


def _run_on_fragments(
    cls: type[Program[Any, Any]],
    options: argparse.Namespace,
    threads: int,
    on_workspace: bool,
    partitioner: str | None,
    buffer_size: int | None,
    concurrent: int | None,
    memory: str | None,
) -> None:
    from ipregel.fragments import run
    from ipregel.fragments.memory import Budget, parse_size

    limits, budget = run.limits_of(threads, buffer_size, concurrent), Budget(parse_size(memory))
    with budget.watched():
        graph = _open(options) if on_workspace else _read(cls, options, threads)
        program = bind(make_program(cls, options, graph), graph)
        graph = run.in_fragments(graph, options.fragments, partitioner, threads)
        result = run.run_on_fragments(
            program, graph, limits, budget, options.defines, options.backend, options.max_supersteps
        )
        result.ids = graph.ids  # these stay on disk
        budget.prepare_to_write()
        _finish(program, result, options, threads)
    if isinstance(result, run.FragmentResult):
        log.info("%d fragments: %s", graph.fragment_count, run.summary_of(result.traffic))


def _open(options: argparse.Namespace) -> Graph:
    from ipregel.fragments.workspace import open_workspace

    workspace = open_workspace(options.graph)
    given = reading_keywords(options) | {"defines": None}
    given |= {"simple": given["simple"] or None} | ({} if workspace.directed else {"directed": None})
    for name in (name for name, value in given.items() if value is not None):
        flag = "undirected" if name == "directed" else name.replace("_", "-")
        raise UsageError(
            f"{options.graph} keeps the options that it was read with: give --{flag} to `ipregel partition`"
        )
    return workspace


def _finish(program: Program[Any, Any], result: Result, options: argparse.Namespace, threads: int) -> None:
    lines = serialised(program, result) if has_method(program, "serialise") else None
    write_result(options.out, result.ids, result.values, serialise=lines, threads=threads)
    how = "uncompiled" if options.backend == "python" else f"on {threads} thread{'s' * (threads != 1)}"
    log.info("%s: %d supersteps in %.3g s %s", type(program).__name__, result.supersteps, result.seconds, how)
    if not result.converged:
        log.warning("the run was cut short by --max-supersteps")


def serialised(program: Any, result: Result) -> Iterator[str]:
    for start in range(0, len(result), LINES_AT_ONCE):
        part = slice(start, start + LINES_AT_ONCE)
        lines = list(map(program.serialise, result.ids[part].tolist(), as_python(result.values[part], result._type)))
        if set(map(type, lines)) - {str}:
            raise Error(f"{type(program).__name__}.serialise must return a str")
        yield from lines


def _parser(cls: type, name: str) -> argparse.ArgumentParser:
    parser = Parser(prog=name, usage="%(prog)s GRAPH OUT [THREADS] [options]", description=summary_of(cls))
    add = parser.add_argument
    add("graph", metavar="GRAPH", help="a graph file, a workspace, or - for standard input")
    add("out", metavar="OUT", help="id<TAB>value lines; .csv, .npz or .parquet; or - for standard output")
    add("thread_count", metavar="THREADS", type=int, nargs="?", help="default: every CPU that the process may use")
    add("--threads", "-cores", type=int, metavar="N", help="the same as THREADS")
    add("--backend", choices=("native", "python"), default="native", help="python runs the program uncompiled")
    add("--max-supersteps", type=int, metavar="N", help="stop after so many, converged or not")
    add("--quiet", "-q", action="store_true", help="print no progress and no summary")
    add = parser.add_argument_group("on fragments").add_argument
    add("--buffer-size", "-buffer_size", dest="buffer_size", type=int, metavar="N", help="the most in memory")
    add("--concurrent", "-cc", dest="concurrent", type=int, metavar="N", help="how many are computed at once")
    add("--memory", dest="memory", metavar="SIZE", help="the most that the process may take, such as 1G")
    add("--fragments", dest="fragments", type=int, metavar="N", help="cut a graph file in memory")
    add("--partitioner", dest="partitioner", choices=("edgecut", "vertexcut"), help="how (default: edgecut)")
    parser.set_defaults(**dict.fromkeys((*PLACING, "fragments")))  # a program's parameter may take an option's place
    add_reading_options(parser)
    add_parameters(parser, cls)
    return parser


def summary_of(cls: type) -> str | None:
    return inspect.cleandoc(cls.__doc__) if cls.__doc__ else None
