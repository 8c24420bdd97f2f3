"""Everything that is settled about a run before any code is built."""

from dataclasses import dataclass
from typing import Any

from ipregel.compiler import algebra, ir
from ipregel.compiler.frontend import analyse
from ipregel.compiler.usage import reachable
from ipregel.defines import EVERYTHING, Defines
from ipregel.engine.parameters import parameter_values
from ipregel.engine.schedules import is_linear, order_of
from ipregel.engine.variants import Choice, choose_variant
from ipregel.graph.topology import Topology
from ipregel.model.outline import Form
from ipregel.model.programs import Program

ASSUMED_WEIGHTS = (0.0, 2.0**29)  # for a plan without a graph


@dataclass(frozen=True)
class Plan:
    program: Program[Any, Any]
    typed: ir.TypedProgram
    parameters: dict[str, Any]
    used: dict[str, ir.Site]
    defines: Defines
    choice: Choice
    weights: tuple[float, float]
    proofs: algebra.Proofs | None  # of a kernel, whatever its values are

    def prove_for(self, values: tuple[float, float]) -> algebra.Proofs:
        return algebra.prove(self.typed, algebra.Situation(self.weights, values, self.parameters))


def make_plan(program: Program[Any, Any], topology: Topology | None, defines: Defines) -> Plan:
    typed = analyse(program)
    parameters = parameter_values(program, typed, topology.ids if topology else None)
    used = reachable(typed, parameters)
    choice = choose_variant(typed, used, defines, topology.stored if topology else EVERYTHING)
    algebra.check_combine(typed, parameters)
    weights = (topology.weight_range or (1.0, 1.0)) if topology else ASSUMED_WEIGHTS
    variant, proofs = choice.variant._replace(wide_indices=bool(topology and topology.index_type.itemsize == 8)), None
    if typed.outline.form is not Form.SUPERSTEPS:
        proofs = algebra.prove(typed, algebra.Situation(weights, None, parameters))
        variant = variant._replace(
            order=order_of(typed, proofs), linear=is_linear(typed, proofs) and bool(variant.lock)
        )
    return Plan(program, typed, parameters, used, defines, choice._replace(variant=variant), weights, proofs)
