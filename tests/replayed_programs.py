"""Programs for the tests of MV and ME. Parameters choose among behaviours, so that few modules need compiling."""

import math
from typing import NamedTuple

import numpy as np

import ipregel as ip


class Gossip(ip.VertexProgram[int, int]):
    """Does whatever its flags allow. When a vertex sends and halts depends on its value, so runs vary in length."""

    direction = "both"
    totals = {"mass": sum, "peak": max, "share": sum}

    office: int = -1  # an id to report to
    reads_shape: bool = False
    reads_count: bool = False
    reads_totals: bool = False
    stop_above: int = -1
    retunes: bool = False
    shows_ending: bool = False
    salt: int = 0

    def compute(self, v):
        if v.superstep == 0:
            v.value = v.id % 5
        if v.has_message or v.value % 4 == 1:
            v.value = (3 * v.value + v.message + v.superstep + self.salt) % 11
        if self.reads_shape:
            v.value = (v.value + v.out_degree + 2 * v.in_degree + int(v.out_weight)) % 11
        if self.reads_count and v.superstep == 1:
            v.value += v.vertex_count
        if self.reads_totals:
            v.value = (v.value + v.total("mass") + v.total("peak") + int(4 * v.total("share"))) % 11
        if v.value > 2:
            v.contribute("mass", v.value)
            v.contribute("peak", v.value)
            v.contribute("share", v.value / 4)
        if v.superstep < 7:
            if v.value % 3 == 0:
                v.broadcast(v.value - 3)
            if v.value % 4 == 2:
                for edge in v.out_edges:
                    edge.send(int(edge.weight))
            if self.office >= 0 and v.value % 2 == 1:
                v.send(self.office, v.id)
        if v.value % 5 != 4 or v.superstep >= 8:
            v.vote_to_halt()

    def combine(self, a, b):
        return a + b

    def output(self, v):
        return v.value + 100 * self.salt + (1000 * v.total("mass") if self.shows_ending else 0)

    def stop(self, superstep, totals):
        if self.retunes and totals["peak"] % 2:
            self.salt += 1
        return self.stop_above >= 0 and (totals["mass"] + 4 * totals["share"]) % 7 > self.stop_above


class Offer(NamedTuple):
    distance: float
    via: int


class Routes(ip.VertexProgram[Offer, Offer]):
    """Shortest paths with their last hop, where an edge costs twice as much backwards. Uses edge loops alone."""

    source: int = 0

    def compute(self, v):
        best = Offer(0.0 if v.id == self.source else math.inf, -1)
        if v.superstep == 0:
            v.value = Offer(math.inf, -1)
        if v.has_message:
            best = v.message
        if best < v.value:
            v.value = best
            for edge in v.out_edges:
                edge.send(Offer(best.distance + edge.weight, v.id))
            for edge in v.in_edges:
                edge.send(Offer(best.distance + 2 * edge.weight, v.id))
        v.vote_to_halt()

    def combine(self, a, b):
        return min(a, b)


class Smooth(ip.Kernel[float, float]):
    direction = "in"

    rounds: int = 3
    shares: bool = False
    counts: bool = False
    slack: float = -1.0
    worst_weight: float = math.inf

    def init_value(self, v):
        return v.id % 7 - 3.0

    def combine(self, a, b):
        return a + b

    def update(self, v, message):
        return 0.5 * v.value + (0.25 * message if v.has_message else 1.0 + v.superstep)

    def generate(self, v, message, edge):
        if edge.weight > self.worst_weight:
            raise ip.Error("too heavy")
        if self.shares:
            return v.value * edge.weight / v.in_degree + v.out_weight
        return v.value * edge.weight + (v.vertex_count if self.counts else 0)

    def same(self, old, new):
        return abs(old - new) <= self.slack


class Cheapest(ip.Kernel[float, float]):
    source: int = 0

    def init_value(self, v):
        return 0.0 if v.id == self.source else math.inf

    def init_message(self, v):
        return math.inf

    def combine(self, a, b):
        return min(a, b)

    def update(self, v, message):
        return min(v.value, message)

    def generate(self, v, message, edge):
        return v.value + edge.weight


class Leak(ip.Kernel[float, float]):
    tolerance: float = 1e-7
    share: float = 0.3

    def init_value(self, v):
        return 0.0

    def init_message(self, v):
        return 1.0

    def combine(self, a, b):
        return a + b

    def update(self, v, message):
        return v.value + message

    def generate(self, v, message, edge):
        return self.share * message / v.out_degree


class Median(ip.Kernel[float, float]):
    direction = "both"

    rounds: int = 2

    def init_value(self, v):
        return v.id % 7 - 3.0

    def reduce(self, messages):
        return sorted(messages)[len(messages) // 2]

    def update(self, v, message):
        return message if v.has_message else v.value

    def generate(self, v, message, edge):
        return v.value + edge.weight


class Digest(NamedTuple):
    bits: ip.uint8
    sums: ip.Vector[float]


class Parity(ip.Kernel[Digest, Digest]):
    """Its inverse is xor in one field and subtraction in the other."""

    rounds: int = 2
    width: int = 3

    def init_value(self, v):
        return Digest(v.id % 256, np.zeros(self.width) + v.id % 4)

    def combine(self, a, b):
        return Digest(a.bits ^ b.bits, a.sums + b.sums)

    def update(self, v, message):
        return Digest(v.value.bits + message.bits, v.value.sums - message.sums)

    def generate(self, v, message, edge):
        return Digest(v.value.bits, v.value.sums * edge.weight)


class Shifted(ip.Kernel[float, float]):
    """Only its own `retract` undoes its `combine`."""

    rounds: int = 2

    def init_value(self, v):
        return v.id % 3

    def combine(self, a, b):
        return a + b + 1

    def retract(self, total, message):
        return total - message - 1

    def update(self, v, message):
        return v.value + message

    def generate(self, v, message, edge):
        return v.value


class Summit(ip.Kernel[ip.Vector[ip.float32], ip.Vector[ip.float32]]):
    rounds: int = 2
    width: int = 3

    def init_value(self, v):
        value = np.zeros(self.width)
        for lane in range(self.width):
            value[lane] = v.id * (lane + 2) % 7
        return value

    def combine(self, a, b):
        return np.maximum(a, b)

    def update(self, v, message):
        return np.maximum(message - 0.5 * v.value, 0)

    def generate(self, v, message, edge):
        return v.value
