"""A workspace in the place of a graph file."""

import argparse
import os
from typing import TYPE_CHECKING

from ipregel.cli.reading import reading_keywords
from ipregel.errors import UsageError

if TYPE_CHECKING:
    from ipregel.fragments.workspace import Workspace
    from ipregel.ranks import Ranks


def is_workspace(path: str) -> bool:
    """A folder is one, unless it shares its name with a Ligra binary graph."""
    if not os.path.isdir(path):
        return False
    return os.path.exists(os.path.join(path, "workspace.json")) or not os.path.isfile(f"{path}.config")


def open_from_options(path: str, options: argparse.Namespace, ranks: "Ranks | None" = None) -> "Workspace":
    from ipregel.fragments.workspace import open_share

    workspace = open_share(path, *((ranks.rank, ranks.size) if ranks else (0, 1)))
    given = reading_keywords(options) | {"defines": None}
    given |= {"simple": given["simple"] or None} | ({} if workspace.directed else {"directed": None})
    for name in (name for name, value in given.items() if value is not None):
        flag = "undirected" if name == "directed" else name.replace("_", "-")
        raise UsageError(f"{path} keeps the options that it was read with: give --{flag} to `ipregel partition`")
    return workspace
