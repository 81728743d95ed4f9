"""A Pyomo model as arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from dlp.errors import InputError
from dlp.interfaces.model import Model, Point, with_defaults
from dlp.model.arrays import matrices
from dlp.model.block import Floats


class _NotAnLpError(InputError, IncompatibleModelError):
    """Caught both by those who expect dlp's errors and by those who expect Pyomo's."""


class Translation:
    """Its `model` is a minimisation. Fixed variables are constants, and unused ones left out."""

    def __init__(self, block: Any) -> None:
        _refuse_other_components(block)
        objectives = list(block.component_data_objects(Objective, active=True))
        if len(objectives) > 1:
            raise _NotAnLpError(f"{len(objectives)} objectives are active; deactivate all but one")
        self.constraints = list(block.component_data_objects(Constraint, active=True))
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self.sense = int(objectives[0].sense) if objectives else 1  # -1 to maximise

        parts = [(each, each.expr) for each in objectives] or [(block, 0.0)]
        rows, constants = self._matrix([*parts, *((each, each.body) for each in self.constraints)])
        self._offset = constants[0]
        self.model = Model(
            self.sense * rows[:1].toarray()[0],
            matrices.check_matrix(rows[1:]),
            with_defaults((each.lb for each in self.constraints), -np.inf) - constants[1:],
            with_defaults((each.ub for each in self.constraints), np.inf) - constants[1:],
            with_defaults((each.lb for each in self.variables), -np.inf),
            with_defaults((each.ub for each in self.variables), np.inf),
        )

    def objective(self, point: Point) -> float:
        return float(self.sense * point.objective + self._offset)

    def _matrix(self, expressions: Iterable[tuple[Any, Any]]) -> tuple[csr_array, Floats]:
        """A row and a constant for each, which comes with the component that it belongs to."""
        columns: list[int] = []
        entries, starts, constants = [], [0], []
        for owner, expression in expressions:
            terms = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise _NotAnLpError(
                    f"{owner.name} is not linear, and dlp solves only LPs; use another solver"
                )
            columns += map(self._column, terms.linear_vars)
            entries += terms.linear_coefs
            starts.append(len(entries))
            constants.append(terms.constant)
        arrays = np.array(entries, float), np.array(columns, int), starts
        return csr_array(arrays, (len(constants), len(self.variables))), np.array(constants, float)

    def _column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            if not variable.is_continuous():
                raise _NotAnLpError(
                    f"variable {variable.name} is not continuous, but dlp solves only LPs; apply "
                    "TransformationFactory('core.relax_integer_vars') for the relaxation"
                )
            self.variables.append(variable)
        return column


def _refuse_other_components(block: Any) -> None:
    """Such as special ordered sets and disjunctions, which must not be ignored."""
    for kind in block.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}:
        if issubclass(kind, ActiveComponent):
            raise _NotAnLpError(
                f"the model has an active {kind.__name__}, but dlp solves only LPs; "
                "transform it to linear constraints, or deactivate it"
            )
