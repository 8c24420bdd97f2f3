"""`Incremental.save` and `load`. docs/incremental.md says what the file holds."""

import dataclasses
import json
import logging
from typing import Any

import numpy as np

from ipregel.defines import EVERYTHING
from ipregel.errors import Error
from ipregel.formats.atomic import PathLike
from ipregel.graph import Graph
from ipregel.graph._mutable import MutableGraph
from ipregel.graph.ids import names_array
from ipregel.graph.mutable import Names, id_map
from ipregel.graph.rows import Rows
from ipregel.graph.topology import WEIGHT_TYPES, Adjacency, Topology
from ipregel.graph.updates import TEXT
from ipregel.graph.weights import weight_range
from ipregel.incremental import archive
from ipregel.incremental.choice import POLICIES
from ipregel.incremental.keeper import Keeper
from ipregel.incremental.lineage import Lineage, difference, revive
from ipregel.model.programs import Program

STATE = "state "  # in front of the names of the policy's arrays
DAMAGE = (ValueError, KeyError, TypeError, IndexError, AttributeError, SyntaxError, OverflowError, RecursionError)

log = logging.getLogger("ipregel")


def save(path: PathLike, keeper: Keeper, lineage: Lineage, metadata: Any) -> None:
    keeper.check_idle()
    graph, names = keeper.graph, keeper.names
    kept = np.flatnonzero(graph.alive())
    offsets, neighbours, weights = graph.packed_rows(False, kept, keeper.threads)
    arrays = {"codes": graph.codes(kept), "offsets": offsets, "neighbours": neighbours}
    if weights is not None:
        arrays["weights"] = weights
    if names.by_code is not None:
        arrays["names"] = np.frombuffer(json.dumps(names.by_code.tolist()).encode(), np.uint8)
    state = None if keeper.stale else keeper.policy.arrays(kept)
    arrays |= {STATE + name: array for name, array in (state or {}).items()}
    if state is None:  # a new run may round differently, and what was reported must stand
        arrays["published"] = keeper.published[kept]
    header = {
        "program": lineage.describe(arrays),
        "directed": graph.directed,
        "initial_names": names.initial.count,
        "wanted": keeper.wanted,
        "restart": keeper.restart,
        "policy": None if state is None else keeper.policy.name,
        "divisor": keeper.divisor,
        "metadata": metadata,
    }
    archive.write(path, header, arrays)


def load(path: PathLike, program: Program[Any, Any], threads: int) -> tuple[Keeper, Lineage, Any]:
    try:
        header, arrays = archive.read(path)
        if reason := difference(program, header["program"]):
            raise Error(f"cannot go on from {path}: {reason}")
        names, topology = _names(header, arrays), _topology(bool(header["directed"]), arrays, threads)
        wanted, policy, restart, divisor = (
            header["wanted"],
            header["policy"],
            header["restart"],
            float(header["divisor"]),
        )
        _require(wanted in ("auto", *POLICIES) and policy in (None, *POLICIES), "it names no policy")
        codes = arrays["codes"]
        _require(names.plain or ((codes >= 0) & (codes < names.count)).all(), "a vertex has no name")

        def for_setup() -> Graph:
            ids = id_map(names.ids(codes) if len(codes) else codes, topology.index_type)
            if ids.names is not None and ids.names.dtype == object:
                ids = dataclasses.replace(ids, names=names_array(ids.names.tolist()))
            return Graph(dataclasses.replace(topology, ids=ids))

        lineage, same = revive(program, header["program"], arrays, for_setup)
        keeper = Keeper(lineage.running, MutableGraph(topology, threads), names, threads, wanted, bool(restart))
        state = {name.removeprefix(STATE): array for name, array in arrays.items() if name.startswith(STATE)}
        resumed = same and policy is not None and keeper.resume(policy, state)
        metadata = header["metadata"]
    except DAMAGE as damage:
        raise Error(f"{path} is damaged: {'it lacks ' if isinstance(damage, KeyError) else ''}{damage}") from damage
    if not same:
        log.warning("the code of %s has changed since %s was saved; computing the result again", lineage.name, path)
    if not resumed:
        keeper.begin(topology, insist=False)
    reported, fresh = arrays.get("published"), keeper.published[: len(codes)]
    if same and reported is not None and (reported.dtype, reported.shape) == (fresh.dtype, fresh.shape):
        fresh[...] = reported
    if same and abs(keeper.divisor - divisor) <= keeper.drift * abs(divisor):
        keeper.divisor = divisor  # what was reported so far was divided by this
    return keeper, lineage, metadata


def _require(condition: object, damage: str) -> None:
    if not condition:
        raise ValueError(damage)


def _names(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Names:
    if "names" not in arrays:
        return Names(None)
    listed, initial = json.loads(arrays["names"].tobytes()), int(header["initial_names"])
    _require(set(map(type, listed)) in ({str}, {int}, set()) and len(set(listed)) == len(listed), "its ids are amiss")
    _require(0 <= initial <= len(listed) and listed[:initial] == sorted(listed[:initial]), "its ids are out of order")
    return Names(np.array(listed, object if listed and isinstance(listed[0], int) else TEXT), initial)


def _topology(directed: bool, arrays: dict[str, np.ndarray], threads: int) -> Topology:
    """Native code will trust all of this."""
    codes, offsets, neighbours, weights = (
        arrays["codes"],
        arrays["offsets"],
        arrays["neighbours"],
        arrays.get("weights"),
    )
    words = (np.dtype(np.uint32), np.dtype(np.uint64))
    _require(
        codes.dtype == np.int64 and offsets.dtype in words and neighbours.dtype in words, "an array has the wrong type"
    )
    _require(codes.ndim == neighbours.ndim == 1 and offsets.shape == (len(codes) + 1,), "an array has the wrong shape")
    _require(
        offsets[0] == 0 and offsets[-1] == len(neighbours) and (offsets[1:] >= offsets[:-1]).all(), "its rows overlap"
    )
    _require(not len(neighbours) or neighbours.max() < len(codes), "an edge names no vertex")
    span = None
    if weights is not None:
        _require(weights.shape == neighbours.shape, "an edge has no weight")
        _require(
            weights.dtype in WEIGHT_TYPES or (weights.dtype.names and weights.itemsize), "the weights are no numbers"
        )
        span = weight_range(weights)
        _require(not span or span[0] <= span[1], "a weight is NaN")
    ids = id_map(codes.copy(), neighbours.dtype)
    ordered = codes if ids.index_of is None else codes[ids.index_of]
    _require((ordered[1:] > ordered[:-1]).all(), "an id occurs twice")
    rows = Rows(offsets, neighbours, weights)
    rows.sort(threads)
    outgoing = incoming = Adjacency(offsets, neighbours, weights)
    edges = len(neighbours)
    if directed:
        reverse = rows.reverse(threads)
        incoming = Adjacency(reverse.offsets, reverse.neighbours, reverse.weights)
    else:
        symmetric, loops = rows.survey(threads)
        _require(symmetric, "an undirected edge goes only one way")
        edges = (edges + loops) // 2
    return Topology(
        ids, outgoing, incoming, EVERYTHING, directed, not directed, len(neighbours), edges, span, neighbours.dtype
    )
