#!/usr/bin/env python3
"""A vertex program to copy. Change `compute` and `combine`, then run it: ./mine.py GRAPH OUT [THREADS]

It is compiled on its first run. With `--backend python` it runs as it stands, so `print` and `breakpoint()` work.
"""

import ipregel as ip


# In the brackets: the type of a vertex's value, then that of a message. Both start at zero.
class LargestAncestor(ip.VertexProgram[ip.VertexId, ip.VertexId]):
    """The largest id among the vertices that can reach each vertex, itself included."""

    # An annotated field is a parameter: LargestAncestor(hops=3) in Python, --hops 3 on the command line.
    hops: int | None = None

    # Runs once per superstep on each active vertex, in parallel. In superstep 0 all are active.
    def compute(self, v: ip.Vertex[ip.VertexId, ip.VertexId]) -> None:
        # `v.message` is all that was sent to this vertex in the previous superstep, combined into one.
        if v.superstep == 0 or (v.has_message and v.message > v.value):
            v.value = v.id if v.superstep == 0 else v.message
            if self.hops is None or v.superstep < self.hops:
                # To every out-neighbour. There is also v.send(id, message), and edge.send in a loop over v.out_edges.
                v.broadcast(v.value)
        # Sleep until a message arrives. The run ends when all sleep and no message is left.
        v.vote_to_halt()

    # Merges two messages for one vertex. They come in any order, which must not matter.
    def combine(self, a: ip.VertexId, b: ip.VertexId) -> ip.VertexId:
        return max(a, b)


if __name__ == "__main__":
    ip.main(LargestAncestor)
