"""The command line. Each command is a module with a `main(arguments)`."""

import importlib
import sys
from typing import NoReturn

from ipregel.cli.reporting import reporting
from ipregel.errors import UsageError
from ipregel.model.programs import parameters_of

COMMANDS = {
    "run": "run an app, or a program of your own, on a graph",
    "stream": "keep a result current as edges come and go, with one for each transaction",
    "feed": "write operations into a pipe, for `stream`",
    "explain": "say what is proved of a program, and how it would run",
    "info": "describe a graph",
    "convert": "write a graph in another format",
    "generate": "write a random graph",
    "partition": "cut a graph into fragments, for runs from disk",
    "cache": "show or clear the compiled programs",
}


def main() -> NoReturn:
    """The `ipregel` program."""
    command, *arguments = sys.argv[1:] or [""]
    with reporting():
        if command in ("-h", "--help"):
            print(_usage())
        elif command == "--version":
            from importlib.metadata import version

            print(f"ipregel {version('ipregel')}")
        elif command in COMMANDS:
            importlib.import_module(f"ipregel.cli.{command}").main(arguments)
        else:
            raise UsageError(f"{f'unknown command {command!r}' if command else 'a command is needed'}\n{_usage()}")
    sys.exit(0)


def run_script(program: type) -> None:
    """Make a file a command: `./mine.py GRAPH OUT [THREADS] [options]`, with an option for each parameter.

    With `--updates` or `-streamPath`, it follows a stream, as `ipregel stream` does.
    """
    from ipregel.cli import loading, run

    loading.claim(program)
    with reporting():
        cls, flags = loading.checked_class(program), {argument.partition("=")[0] for argument in sys.argv[1:]}
        if "-streamPath" in flags or ("--updates" in flags and "updates" not in parameters_of(cls)):
            from ipregel.cli.stream import stream_program

            stream_program(cls, sys.argv[1:], sys.argv[0])
        else:
            run.run_program(cls, sys.argv[1:], sys.argv[0])


def _usage() -> str:
    lines = [f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items()]
    return "\n".join(["usage: ipregel COMMAND [arguments], where COMMAND --help says more", "", *lines])
