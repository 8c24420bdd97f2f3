"""What NetworkX shows of the backend. Every `import networkx` loads this, so it lies outside the heavy package."""

from typing import Any

WEIGHTS = {"weight": "A function is declined, and so are weights that are not finite ints or floats."}
NOTES: dict[str, dict[str, str]] = {
    "pagerank": {},
    "connected_components": {},
    "is_connected": {},
    "node_connected_component": {},
    "number_connected_components": {},
    "weakly_connected_components": {},
    "is_weakly_connected": {},
    "number_weakly_connected_components": {},
    "single_source_shortest_path_length": {},
    "single_source_dijkstra_path_length": {"weight": f"{WEIGHTS['weight']} So are negative ones."},
    "single_source_bellman_ford_path_length": WEIGHTS,
    "shortest_path_length": {"source": "It is needed.", "target": "It is declined.", **WEIGHTS},
}


def backend_info() -> dict[str, Any]:
    return {
        "backend_name": "ipregel",
        "project": "ipregel",
        "package": "ipregel",
        "short_summary": "Compiled vertex programs that run on every core.",
        "functions": {
            name: {"additional_docs": "\n".join(f"``{key}``: {note}" for key, note in notes.items())} if notes else {}
            for name, notes in NOTES.items()
        },
    }
