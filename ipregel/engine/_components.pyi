from ipregel._core import Machine

def find_roots(m: Machine) -> None:
    """Attach, as `labels`, the root of each vertex's component."""
