"""Runs a vertex program or a kernel on fragments, under the schedule that its proofs and the data allow."""

import logging
import time

from ipregel.defines import Defines
from ipregel.engine.native import hindrance
from ipregel.engine.plan import make_plan
from ipregel.engine.schedules import Facts, Schedule, decide, default_threshold
from ipregel.engine.steps import running
from ipregel.engine.supersteps import Outcome
from ipregel.fragments.draining import Draining
from ipregel.fragments.driver import Driver
from ipregel.fragments.lanes import as_planned
from ipregel.fragments.results import FragmentResult, result_of
from ipregel.fragments.session import Session
from ipregel.fragments.settling import Settling
from ipregel.fragments.supersteps import Supersteps
from ipregel.model.programs import Program

log = logging.getLogger("ipregel")


def run_compiled(
    program: Program, driver: Driver, defines: Defines, limit: int | None, scatters: bool
) -> FragmentResult:
    session = Session(make_plan(program, as_planned(driver.workspace), defines), driver)
    started = time.perf_counter()
    with session.lanes[0].machine, running(program, driver.history, limit):
        outcome, superstep = _run(session, limit)
        result = result_of(driver, *session.publish(superstep), session.outline, outcome, scatters)
    result.seconds = time.perf_counter() - started
    return result


def _run(session: Session, limit: int | None) -> tuple[Outcome, int]:
    """The outcome, and the superstep that `output` sees."""
    plan, variant = session.plan, session.plan.choice.variant
    proofs, facts = plan.proofs, Facts(False, False)
    threshold = default_threshold(session.outline, session.count)
    settling = Settling(session) if variant.order and session.count else None
    draining = Draining(session) if variant.linear and session.count else None
    if settling:
        facts, threshold = Facts(False, False, settling.regular), 0.0
        proofs = plan.prove_for(settling.span) if settling.regular else proofs
    decision = decide(plan.typed, proofs, facts, hindrance(plan, limit))
    log.debug("schedule: %s (%s)", decision.schedule.value, decision.reason)
    if settling and decision.schedule is Schedule.BUCKETS:
        return Outcome(settling.run(), True), 0
    if draining and draining.contracts:
        if decision.schedule is Schedule.DELTAS:
            return Outcome(draining.run(), True), 0
        threshold = min(threshold, draining.threshold)
    del settling, draining
    session.drop_arrays("values", "next_inbox")
    loop = Supersteps(session, threshold, decision.schedule is Schedule.WATCHED)
    return loop.run(limit), loop.count
