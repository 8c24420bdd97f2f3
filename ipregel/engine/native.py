"""The native backend: builds a program, and runs it under the schedule that its proofs and the data allow."""

import logging
import time

from ipregel._history import History
from ipregel.defines import Defines
from ipregel.engine import selective
from ipregel.engine.deltas import Deltas
from ipregel.engine.launch import Launch
from ipregel.engine.plan import Plan, make_plan
from ipregel.engine.result import Result, make_result
from ipregel.engine.schedules import Decision, Facts, Schedule, decide, default_threshold
from ipregel.engine.steps import Steps, running
from ipregel.engine.supersteps import Outcome, run_supersteps
from ipregel.graph.topology import Topology
from ipregel.model.outline import has_method
from ipregel.model.programs import Program

IN_PLACE = {
    Schedule.TRAVERSAL: selective.traverse,
    Schedule.BUCKETS: selective.settle,
    Schedule.UNION_FIND: selective.unite,
}
UNITS = {
    Schedule.TRAVERSAL: "level",
    Schedule.BUCKETS: "bucket",
    Schedule.UNION_FIND: "sweep",
    Schedule.DELTAS: "sweep",
}

log = logging.getLogger("ipregel")


def run_native(program: Program, topology: Topology, defines: Defines, threads: int, limit: int | None) -> Result:
    launch = Launch(make_plan(program, topology, defines), topology, threads)
    with launch.machine:
        decision, begun, deltas = choose_schedule(launch, limit)
        log.debug("schedule: %s (%s)", decision.schedule.value, decision.reason)
        started = time.perf_counter()
        history = History("round" if launch.outline.in_rounds else UNITS.get(decision.schedule, "superstep"))
        with running(program, history, limit):
            if begun and decision.schedule in IN_PLACE:
                outcome = Outcome(IN_PLACE[decision.schedule](launch, begun, history), True)
            elif deltas and decision.schedule is Schedule.DELTAS:
                outcome = Outcome(deltas.run(history), True)
            else:
                outcome = _in_supersteps(launch, history, decision.schedule, begun is not None, deltas, limit)
        launch.check()
        values = launch.publish()
    seconds = time.perf_counter() - started + launch.seconds_to_start
    result = make_result(topology.ids, values, launch.module.output, launch.outline, *outcome, seconds)
    result._steps = Steps.of(program, history)
    return result


def choose_schedule(launch: Launch, limit: int | None) -> tuple[Decision, selective.Start | None, Deltas | None]:
    """The proofs' conditions are checked against the actual first values and factors."""
    plan, started = launch.plan, time.perf_counter()
    variant, proofs, facts = plan.choice.variant, plan.proofs, Facts(False, False)
    begun = selective.start(launch) if variant.order and launch.count else None
    deltas = Deltas(launch) if variant.linear and launch.count else None
    launch.seconds_to_start = time.perf_counter() - started
    if begun:
        facts = begun.facts
        proofs = launch.proofs = plan.prove_for(begun.span) if facts.regular else proofs
    decision = decide(plan.typed, proofs, facts, hindrance(plan, limit))
    if deltas and decision.schedule is Schedule.DELTAS and not deltas.contracts:
        decision = Decision(
            Schedule.SUPERSTEPS, f"a vertex's outgoing factors sum to {deltas.factor:g}, not to less than 1"
        )
    return decision, begun, deltas


def hindrance(plan: Plan, limit: int | None) -> str | None:
    if plan.choice.forced:
        return "the defines ask for a variant of the superstep loop"
    if not plan.typed.outline.in_rounds and (limit is not None or has_method(plan.program, "stop")):
        return f"{'`stop`' if limit is None else 'max_supersteps'} counts supersteps"
    return None


def _in_supersteps(
    launch: Launch, history: History, schedule: Schedule, selects: bool, deltas: Deltas | None, limit: int | None
) -> Outcome:
    threshold = 0.0 if selects else default_threshold(launch.outline, launch.count)
    if deltas and deltas.contracts:
        threshold = min(threshold, deltas.threshold)
    if selects or deltas:
        launch.values[...] = 0  # `init_value` sees a value of zero
    watch = (lambda: selective.check_for_cycle(launch)) if schedule is Schedule.WATCHED else None
    return run_supersteps(launch, history, limit, threshold, watch)
