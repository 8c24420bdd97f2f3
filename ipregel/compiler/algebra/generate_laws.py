"""The laws of a kernel's update and generate."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ipregel.compiler import ir
from ipregel.compiler.algebra.combine_laws import kinds_within
from ipregel.compiler.algebra.concrete import Concrete
from ipregel.compiler.algebra.fingerprint import summarise
from ipregel.compiler.algebra.prover import Claim, Leeway, Prover
from ipregel.compiler.algebra.situation import ANY, ANY_OR_NAN, FINITE, Range, limits_of
from ipregel.compiler.algebra.verdicts import PROVED, Verdict
from ipregel.compiler.algebra.world import (
    COUNT,
    Condition,
    Untranslatable,
    Value,
    World,
    both,
    either,
    leaves,
    negation,
)
from ipregel.model.outline import Form
from ipregel.model.types import FLOAT, Record, Scalar, Type, scalars_of

GENERATE, WITH_COMBINE = ("generate",), ("generate", "combine")
DEGREES = ("vertex.out_degree", "vertex.in_degree", "vertex.out_weight")
COUNTS = {
    **dict.fromkeys(["vertex.out_degree", "vertex.in_degree", "vertex.superstep"], COUNT),
    "vertex.vertex_count": replace(COUNT, low=1),
}

# For each law of independence, the inputs that may differ. "message" is generate's argument.
VARIED: dict[str, Callable[[str], bool]] = {
    "ignores_weight": lambda name: name.startswith("edge.") and name not in ("edge.source", "edge.target"),
    "ignores_edge": lambda name: name.startswith("edge."),
    "ignores_vertex": lambda name: name not in ("vertex.value", "message", "vertex.vertex_count"),
    "ignores_degrees": lambda name: name in DEGREES,
    "ignores_message": lambda name: name in ("message", "vertex.message"),
    "ignores_value": lambda name: name == "vertex.value",
}


def kernel_laws(prover: Prover, combining: dict[str, Verdict]) -> tuple[dict[str, Verdict], bool]:
    """The verdicts, and whether they rest on the range of the values."""
    laws, outline, found = _Laws(prover, combining), prover.typed.outline, {}
    mismatch = Verdict(False, f"values are {outline.value} and messages are {outline.message}")
    is_uniform = _layout(outline.value) == _layout(outline.message)
    if combining:
        found["update_is_combine"] = prover.decide(laws.update, ("update", "combine")) if is_uniform else mismatch
    if outline.form is Form.FIXPOINT:
        if obstacle := _obstacle_to_order(prover, {**combining, **found}):
            found.update(dict.fromkeys(["monotone", "never_improves", "adds_step"], Verdict(None, obstacle)))
        else:
            found.update(_order_laws(prover, laws))
    found["identity"] = prover.decide(laws.identity, GENERATE) if is_uniform else mismatch
    if "b" in kinds_within(outline.message):
        found["linear"] = Verdict(False, "the message holds a bool, which has no sum")
    else:
        found["linear"] = prover.decide(laws.sums, GENERATE, Leeway.ROUNDING)
        if found["linear"] and set(kinds_within(outline.message)) == {"f"}:
            found["linear"] = prover.decide(laws.scales, GENERATE, Leeway.ROUNDING)
    if laws.ordered:
        found["distributive"] = found["monotone"]  # the same law, where combine picks the better of two
    elif combining.get("additive") and found["linear"]:
        found["distributive"] = PROVED
    elif combining:
        found["distributive"] = prover.decide(laws.distributive, WITH_COMBINE, Leeway.ROUNDING)
    read = {name for name in summarise(prover.typed, GENERATE).operations if name.startswith(("vertex.", "edge."))}
    if ir.reads(prover.typed.methods["generate"], 1):
        read.add("message")
    for name, varies in VARIED.items():
        found[name] = prover.decide(partial(laws.ignores, varies), GENERATE) if any(map(varies, read)) else PROVED
    return found, laws.ordered


def _obstacle_to_order(prover: Prover, found: dict[str, Verdict]) -> str | None:
    if not (found["selective"] and found["commutative"] and found["associative"]):
        return "combine was not shown to pick the better of two messages, so values have no order"
    if not found["update_is_combine"]:
        return "update was not shown to be combine, so a value may get worse"
    return "a value starts as NaN, which has no place in an order" if prover.assumed.values.nan else None


def _order_laws(prover: Prover, laws: "_Laws") -> dict[str, Verdict]:
    """A value changes only by taking a better offer, so the worse end of the first range bounds it for good.

    The better end does so if no offer is better than its sender's value, by induction over the run. Otherwise it goes.
    """
    laws.ordered, laws.values = True, prover.assumed.values if laws.sign else ANY
    found = {"never_improves": prover.decide(laws.never_improves, WITH_COMBINE)}
    if not found["never_improves"] and laws.sign > 0:
        laws.values = replace(laws.values, low=-math.inf, low_open=False)
    elif not found["never_improves"]:
        laws.values = replace(laws.values, high=math.inf, high_open=False)
    found["monotone"] = prover.decide(laws.monotone, WITH_COMBINE)
    for position, kind in enumerate(kinds_within(prover.message)[:-1]):
        if found["monotone"] and laws.sign and kind == "f":
            found["monotone"] = prover.decide(partial(laws.monotone_when_close, position), GENERATE)
    if not laws.sign:
        found["adds_step"] = Verdict(None, "combine is neither the minimum nor the maximum")
    elif "b" in kinds_within(prover.message):
        found["adds_step"] = Verdict(False, "the message holds a bool, which has no sum")
    else:
        found["adds_step"] = prover.decide(laws.adds_step, GENERATE, Leeway.UNBOUNDED)
    return found


def _layout(type_: Type) -> object:
    return [_layout(part) for part in type_.fields] if isinstance(type_, Record) else str(type_)


class _Sender:
    """A vertex with one of its edges. Two senders in one world are alike, apart from their `own` attributes."""

    def __init__(self, world: World, weights: Range, value: Value, own: Callable[[str], bool] | None = None) -> None:
        self.world, self.weights, self.value, self.own = world, weights, value, own
        self.seen: dict[str, tuple[Value, Type]] = {}

    def __call__(self, name: str, type_: Type) -> Value:
        if name == "vertex.message":
            raise Untranslatable("it reads `v.message`, and the prover follows only the argument")
        if name == "vertex.value":
            found = self.value
        else:
            variable = f"other {name}" if self.own and self.own(name) else name
            found = self.world.variable(variable, type_, self._range(name, type_))
        self.seen[name.replace("vertex.", "v.")] = found, type_
        return found

    def _range(self, name: str, type_: Type) -> Range:
        weights = self.weights
        if name == "edge.weight" and type_ == FLOAT:
            return weights
        if name == "vertex.out_weight":
            up, down = math.inf in weights, -math.inf in weights
            if weights.nan or (up and down):
                return ANY_OR_NAN
            low, high = 0 if weights.low >= 0 else -math.inf, 0 if weights.high <= 0 else math.inf
            return Range(low, high, low < 0 and not down, high > 0 and not up)
        return COUNTS.get(name, ANY_OR_NAN)

    def settings(self, world: Concrete, *omitted: str) -> list[str]:
        return [f"{name} = {world.show(*found)}" for name, found in self.seen.items() if name not in omitted]


class _Laws:
    def __init__(self, prover: Prover, combining: dict[str, Verdict]) -> None:
        self.prover, self.type, self.value_type = prover, prover.message, prover.typed.outline.value
        self.sign = 1 if combining.get("least_first") else -1 if combining.get("greatest_first") else 0
        self.ordered = False  # if so, the message is the value
        self.values = ANY_OR_NAN  # every value that can occur during the run

    def offer(
        self, world: World, value: Value, message: Value, own: Callable[[str], bool] | None = None
    ) -> tuple[Value, _Sender]:
        sender = _Sender(world, self.prover.assumed.weights, value, own)
        return self.prover.call(world, "generate", sender, message, sender), sender

    def value(self, world: World, name: str) -> Value:
        return world.variable(name, self.value_type, self.values)

    def say(self, world: Concrete, senders: list[_Sender], text: str, *values: Value) -> str:
        omitted = ["v.value"] if self.ordered else []
        settings = dict.fromkeys(words for sender in senders for words in sender.settings(world, *omitted))
        start = f"with {', '.join(settings)}, " if settings else ""
        return start + text.format(*(world.show(value, self.type) for value in values))

    def as_good(self, world: World, a: Value, b: Value) -> Condition:
        if self.sign:
            return world.at_most(*((a, b) if self.sign > 0 else (b, a)), self.type)
        return world.same(self.prover.call(world, "combine", a, b), a, self.type)

    def is_void(self, world: World, offer: Value) -> Condition:
        """NaN is no offer. Only a record's first field can say so: a comparison may never reach the others."""
        return world.has_nan(*leaves(offer, self.type)[0])

    def is_worst(self, world: World, offer: Value) -> Condition:
        """Whether this is no better than any value that can occur."""
        if not self.sign or not isinstance(self.type, Scalar) or self.type.kind == "b":
            return False
        end, is_open = (
            (self.values.high, self.values.high_open) if self.sign > 0 else (self.values.low, self.values.low_open)
        )
        if self.type.kind != "f":
            least, greatest = limits_of(self.type)
            end = min(max(end, least - is_open), greatest + is_open) - self.sign * is_open
            end = math.ceil(end) if self.sign > 0 else math.floor(end)
        return self.as_good(world, world.constant(end, self.type), offer)

    def is_futile(self, world: World, offer: Value) -> Condition:
        """Whether no vertex would take this offer."""
        return either(self.is_void(world, offer), self.is_worst(world, offer))

    def update(self, world: World) -> Claim:
        value, message = (world.variable(name, self.type, ANY) for name in ("value", "message"))
        vertex = _Sender(world, self.prover.assumed.weights, value)
        updated = self.prover.call(world, "update", vertex, message)
        combined = self.prover.call(world, "combine", value, message)

        def describe(world: Concrete) -> str:
            vertex.seen.setdefault("v.value", (value, self.type))
            text = "update(v, {1}) = {2} but combine({0}, {1}) = {3}"
            return self.say(world, [vertex], text, value, message, updated, combined)

        return world.same(updated, combined, self.type), describe

    def never_improves(self, world: World) -> Claim:
        x = self.value(world, "x")
        offer, sender = self.offer(world, x, x)
        no_better = both(negation(world.has_nan(offer, self.type)), self.as_good(world, x, offer))
        holds = either(self.is_void(world, offer), no_better)
        return holds, lambda world: self.say(world, [sender], "the value {} offers {}", x, offer)

    def monotone(self, world: World) -> Claim:
        return self._keeps_order(world, self.value(world, "x"), self.value(world, "y"))

    def monotone_when_close(self, position: int, world: World) -> Claim:
        """Rounding can make two floats equal, and so hand the order of two records to a later field."""
        x, y = ([leaf for leaf, _ in leaves(self.value(world, name), self.type)] for name in "xy")
        type_ = scalars_of(self.type)[position][1]
        x[position], y[position] = world.constant(0.0, type_), world.constant(self.sign * 1e-30, type_)
        y[:position] = x[:position]
        return self._keeps_order(world, _assembled(iter(x), self.type), _assembled(iter(y), self.type))

    def _keeps_order(self, world: World, x: Value, y: Value) -> Claim:
        world.assume(self.as_good(world, x, y))
        (from_x, one), (from_y, other) = self.offer(world, x, x), self.offer(world, y, y)
        numbers = negation(either(world.has_nan(from_x, self.type), world.has_nan(from_y, self.type)))
        holds = either(self.is_futile(world, from_y), both(numbers, self.as_good(world, from_x, from_y)))
        text = "the value {} offers {} but the worse value {} offers {}"
        return holds, lambda world: self.say(world, [one, other], text, x, from_x, y, from_y)

    def adds_step(self, world: World) -> Claim:
        """The worst value is exempt if nobody takes its offer, since no improving cycle can pass through it."""
        x, y = self.value(world, "x"), self.value(world, "y")
        world.assume(world.is_finite(y, self.type))
        (from_x, one), (from_y, other) = self.offer(world, x, x), self.offer(world, y, y)
        expected = world.each("add", x, world.each("sub", from_y, y, self.type), self.type)
        holds = either(
            world.same(from_x, expected, self.type),
            both(self.is_void(world, expected), self.is_futile(world, from_x)),
            both(self.is_worst(world, x), self.is_futile(world, from_x)),
            both(self.is_worst(world, y), self.is_futile(world, from_y)),
        )
        text = "the value {} offers {} but the value {} offers {}"
        return holds, lambda world: self.say(world, [one, other], text, y, from_y, x, from_x)

    def identity(self, world: World) -> Claim:
        x = self.value(world, "x")
        offer, sender = self.offer(world, x, x if self.ordered else world.variable("message", self.type, ANY_OR_NAN))

        def describe(world: Concrete) -> str:
            sender.seen.pop("v.value", None)
            return self.say(world, [sender], "the value {} offers {}", x, offer)

        return world.same(offer, x, self.type), describe

    def for_messages(self, world: World, *messages: Value) -> tuple[list[Value], list[_Sender]]:
        value = self.value(world, "x")
        pairs = [self.offer(world, message if self.ordered else value, message) for message in messages]
        return [offer for offer, _ in pairs], [sender for _, sender in pairs]

    def sums(self, world: World) -> Claim:
        a, b = (world.variable(name, self.type, FINITE) for name in "ab")
        total = world.each("add", a, b, self.type)
        (from_a, from_b, joint), senders = self.for_messages(world, a, b, total)
        holds = both(
            world.is_finite(joint, self.type),
            world.same(joint, world.each("add", from_a, from_b, self.type), self.type),
        )
        text = "the messages {} and {} give {} and {}, but their sum {} gives {}"
        return holds, lambda world: self.say(world, senders, text, a, b, from_a, from_b, total, joint)

    def scales(self, world: World) -> Claim:
        message, factor = world.variable("a", self.type, FINITE), world.variable("factor", FLOAT, FINITE)
        factors = _assembled(itertools.repeat(factor), self.type)
        scaled = world.each("mul", factors, message, self.type)
        (plain, from_scaled), senders = self.for_messages(world, message, scaled)
        holds = world.same(from_scaled, world.each("mul", factors, plain, self.type), self.type)
        text = "the message {} gives {}, but its multiple {} gives {}"
        return holds, lambda world: self.say(world, senders, text, message, plain, scaled, from_scaled)

    def distributive(self, world: World) -> Claim:
        a, b = (world.variable(name, self.type, FINITE) for name in "ab")
        total = self.prover.call(world, "combine", a, b)
        (from_a, from_b, joint), senders = self.for_messages(world, a, b, total)
        apart = self.prover.call(world, "combine", from_a, from_b)
        text = "the messages {} and {} give {} if each is sent alone, but {} if they are combined first"
        return world.same(joint, apart, self.type), lambda world: self.say(world, senders, text, a, b, apart, joint)

    def ignores(self, varies: Callable[[str], bool], world: World) -> Claim:
        """The message is free even where it is taken to be the value: otherwise neither could change alone."""
        values = self.values if isinstance(self.value_type, Scalar) else ANY_OR_NAN
        x, y = (world.variable(name, self.value_type, values) for name in ("x", "xy"[varies("vertex.value")]))
        a, b = (world.variable(name, self.type, ANY_OR_NAN) for name in ("a", "ab"[varies("message")]))
        (first, one), (second, other) = self.offer(world, x, a), self.offer(world, y, b, varies)

        def describe(world: Concrete) -> str:
            if ir.reads(self.prover.typed.methods["generate"], 1):
                one.seen["message"], other.seen["message"] = (a, self.type), (b, self.type)
            before = one.settings(world)
            changed = [words for words in other.settings(world) if words not in before]
            offers = world.show(first, self.type), world.show(second, self.type)
            return f"with {', '.join(before)} the offer is {offers[0]}, but with {', '.join(changed)} it is {offers[1]}"

        return world.same(first, second, self.type), describe


def _assembled(numbers: Iterator[Value], type_: Type) -> Value:
    return tuple(_assembled(numbers, part) for part in type_.fields) if isinstance(type_, Record) else next(numbers)
