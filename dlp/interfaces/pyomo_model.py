"""A Pyomo model as arrays."""

import math
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Block, Constraint, Objective, Suffix, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    NumericValue,
    ProductExpression,
    SumExpression,
    is_fixed,
)
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS
from pyomo.repn import generate_standard_repn
from scipy.sparse import coo_array, csr_array

from dlp.errors import InputError
from dlp.interfaces.model import ToolAnswer, ToolModel, with_defaults
from dlp.interfaces.squares import squares_of
from dlp.model.block import INFINITE_BOUND, Floats, Integers
from dlp.sources.arrays import matrices

LIFTING = "to square a sum, add a Var with a Constraint that it equals the sum, and square the Var"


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
        self.sense = int(objectives[0].sense) if objectives else 1  # -1 to maximise

        cost = generate_standard_repn(objectives[0].expr if objectives else 0.0, quadratic=True)
        if cost.nonlinear_expr is not None:
            raise _NotAnLpError(
                f"{objectives[0].name} is not linear or quadratic, and dlp solves only LPs with "
                "squares in their objective; use another solver"
            )
        sides = [each.to_bounded_expression() for each in self.constraints]
        bodies = (_linear(*each) for each in zip(self.constraints, sides, strict=True))
        factors = [factor for pair in cost.quadratic_vars for factor in pair]
        self.variables, rows, constants, places = _as_matrix(chain([cost], bodies), factors)
        size = len(self.variables)
        doubled = 2 * np.array(cost.quadratic_coefs, float)
        Q = coo_array((doubled, (places[::2], places[1::2])), (size, size))
        q = squares_of(Q, self.sense, lambda at: self.variables[at].name, LIFTING, _NotAnLpError)
        # Pyomo has multiplied the squares out, so their constant belongs with them.
        # The gap of an integer model is a share of the objective with its constant, too.
        integer = np.array([_is_integer(each) for each in self.variables], np.bool_)
        counts = q is not None or integer.any()
        inner = constants[0] if counts and math.isfinite(constants[0]) else 0.0
        self._offset = constants[0] - inner
        limits = map(_row_limits, self.constraints, sides, constants[1:].tolist())
        row_lower, row_upper, folded = np.array(list(limits), float).reshape(-1, 3).T
        self.model = ToolModel(
            self.sense * rows[:1].toarray()[0],
            matrices.check_matrix(rows[1:]),
            row_lower,
            row_upper,
            with_defaults((each.lb for each in self.variables), -np.inf),
            with_defaults((each.ub for each in self.variables), np.inf),
            lambda: folded,
            q,
            self.sense * inner,
            integer=integer,
        )

    def solve(self, options: Mapping[str, Any]) -> ToolAnswer:
        return self.model.solve({**self.model.defaults(), **options}, error=_NotAnLpError)

    def objective(self, cost: float) -> float:
        """The Pyomo model's own, where `model` has this one."""
        return float(self.sense * cost + self._offset)


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise _NotAnLpError(
            f"the domain of variable {variable.name} is not an interval of reals or of integers; "
            "state its values with binary variables"
        )
    return True


def _linear(constraint: Any, sides: tuple[Any, Any, Any]) -> Any:
    """The terms of its body."""
    terms = generate_standard_repn(sides[1], quadratic=False)
    if not terms.is_linear():
        raise _NotAnLpError(
            f"{constraint.name} is not linear, and dlp takes only linear constraints; "
            "use another solver"
        )
    return terms


def _as_matrix(
    expressions: Iterable[Any], factors: list[Any]
) -> tuple[list[Any], csr_array, Floats, Integers]:
    """The variables as they first appear; a row of the matrix and a constant for each expression's
    linear terms; and the columns of `factors`, which need be in none of those."""
    mentions, entries, starts, constants = [], [], [0], []
    for terms in expressions:
        mentions += terms.linear_vars
        entries += terms.linear_coefs
        starts.append(len(entries))
        constants.append(terms.constant)
    mentions += factors
    # By identity, since == on Pyomo's variables builds a constraint.
    identities = np.fromiter(map(id, mentions), np.uintp, len(mentions))
    _, firsts, found = np.unique(identities, return_index=True, return_inverse=True)
    variables = [mentions[at] for at in np.sort(firsts).tolist()]
    columns, places = np.split(firsts.argsort().argsort()[found], [len(entries)])
    arrays = np.array(entries, float), columns, starts
    rows = csr_array(arrays, (len(constants), len(variables)))
    return variables, rows, np.array(constants, float), places


def _row_limits(
    constraint: Any, sides: tuple[Any, Any, Any], constant: float
) -> tuple[float, float, float]:
    """A row's bounds without its body's `constant`, and the sum of |term| in them."""
    lower, body, upper = sides
    folded = 0.0
    if constant and math.isfinite(constant):
        constant, folded = _constant_part(body)
    bounds = []
    for side, none in ((lower, -math.inf), (upper, math.inf)):
        bound, terms = (none, 0.0) if side is None else _constant_part(side)
        if math.isnan(bound) or math.isnan(constant):
            raise InputError(
                f"a constant of {constraint.name} is NaN; give a number, or inf for no limit"
            )
        # A side with no limit stays so, also beside an infinite constant.
        bounds.append(none if bound == none else bound - constant)
        if math.isnan(bounds[-1]):
            raise InputError(f"{constraint.name} has inf on both sides; make one of them finite")
        folded += terms if abs(bound) < INFINITE_BOUND else 0.0
    return bounds[0], bounds[1], folded


def _constant_part(node: Any) -> tuple[float, float]:
    """A linear expression's value where its free variables are 0, and the sum of |term| in that."""
    if isinstance(node, SumExpression):
        values, sizes = zip(*map(_constant_part, (0.0, *node.args)), strict=True)
        size = sum(sizes)
        return math.fsum(values) if math.isfinite(size) else sum(values), size
    if isinstance(node, NegationExpression):
        constant, size = _constant_part(node.arg(0))
        return -constant, size
    if isinstance(node, ProductExpression):
        (first, first_size), (second, second_size) = map(_constant_part, node.args)
        return first * second, first_size * second_size
    if isinstance(node, DivisionExpression) and is_fixed(node.arg(1)):
        (constant, size), (divisor, _) = map(_constant_part, node.args)
        return constant / divisor, size / abs(divisor)
    if isinstance(node, int | float):
        constant = node
    elif not isinstance(node, NumericValue):  # such as a NumPy scalar, or an array of one entry
        constant = np.asarray(node, float).item()
    elif node.is_named_expression_type():
        return _constant_part(node.expr)
    elif node.is_expression_type():
        constant = generate_standard_repn(node, quadratic=False).constant
    else:
        constant = value(node) if node.is_fixed() else 0.0
    return float(constant), abs(float(constant))


def _refuse_other_components(block: Any) -> None:
    """Raise if the model has more than an LP, such as special ordered sets or disjunctions."""
    if isinstance(block, IBlock):
        if ISOS in block.collect_ctypes(active=True):
            raise _NotAnLpError("the model has an active sos, but dlp solves only LPs; remove it")
        return
    if not block.is_constructed():
        raise InputError("the model is abstract; solve what its create_instance() returns")
    for kind in block.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}:
        if issubclass(kind, ActiveComponent):
            raise _NotAnLpError(
                f"the model has an active {kind.__name__}, but dlp solves only LPs; "
                "transform it to linear constraints, or deactivate it"
            )
