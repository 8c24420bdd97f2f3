"""The command line. Each command is a module with a `main(arguments)`."""

import importlib
import sys
from typing import NoReturn

from ipregel.cli.reporting import reporting
from ipregel.errors import UsageError

COMMANDS = {
    "run": "run an app, or a program of your own, on a graph",
    "explain": "say what is proved of a program, and how it would run",
    "info": "describe a graph",
    "convert": "write a graph in another format",
    "generate": "write a random graph",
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
    """Make a file a command: `./mine.py GRAPH OUT [THREADS] [options]`, with an option for each parameter."""
    from ipregel.cli import loading, run

    loading.claim(program)
    with reporting():
        run.run_program(loading.checked_class(program), sys.argv[1:], sys.argv[0])


def _usage() -> str:
    lines = [f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items()]
    return "\n".join(["usage: ipregel COMMAND [arguments], where COMMAND --help says more", "", *lines])
