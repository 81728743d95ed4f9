import numpy as np
import pytest

import dlp

pytestmark = pytest.mark.filterwarnings("ignore:Variable .x. has absent slots")


def shipping(sense="min", scaling=1.0):
    """With a masked route, a removed constraint, and each kind of row."""
    # Here, so that only the process that runs these tests pays for importing them.
    import linopy
    import xarray as xr

    model, random = linopy.Model(), np.random.default_rng(0)
    cost = xr.DataArray(random.random((3, 4)), {"plant": range(3), "shop": range(4)})
    x = model.add_variables(0, 7, coords=cost.coords, name="x", mask=cost > 0.02, scaling=scaling)
    model.add_constraints(x.sum() <= 0, name="dropped")
    model.add_constraints(x.sum("shop") <= 9.5, name="supply", scaling=scaling**2)
    model.add_constraints(x.sum("plant") >= 6.1, name="demand")
    model.add_constraints(x.isel(shop=0).sum() == 6.3, name="contract")
    model.remove_constraints("dropped")
    model.add_objective((cost * x).sum() * (1 if sense == "min" else -1), sense=sense)
    return model


@pytest.mark.parametrize(("sense", "scaling"), [("min", 1.0), ("max", 8.0)])
def test_the_solution_and_duals_are_those_of_highs(sense, scaling):
    ours, theirs = shipping(sense, scaling), shipping(sense)
    assert dlp.solve_linopy(ours) == theirs.solve("highs", "direct", output_flag=False)
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    np.testing.assert_allclose(ours.solution["x"], theirs.solution["x"], atol=1e-9)
    assert ours.solution["x"].isnull().any()
    for name in ("supply", "demand", "contract"):
        np.testing.assert_allclose(
            ours.constraints[name].dual, theirs.constraints[name].dual, atol=1e-9
        )


def test_each_status_has_its_condition_and_leaves_no_stale_solution():
    from linopy.constants import TerminationCondition

    from dlp.interfaces.linopy_solver import CONDITIONS

    assert all(TerminationCondition(CONDITIONS[status]) for status in dlp.Status)
    model = shipping()
    assert dlp.solve_linopy(model) == ("ok", "optimal")
    assert dlp.solve_linopy(model, time_limit=0) == ("warning", "time_limit")
    assert dlp.solve_linopy(model, max_iter=0) == ("warning", "iteration_limit")
    model.add_objective(1 * model.add_variables(name="free"), overwrite=True)
    assert dlp.solve_linopy(model) == ("warning", "unbounded")
    model.add_constraints(model.variables["x"].sum() >= 100)
    assert dlp.solve_linopy(model) == ("warning", "infeasible")
    assert np.isnan(model.objective.value)
    assert "solution" not in model.variables["x"].data


def test_a_model_without_constraints_is_solved_and_one_that_is_no_lp_refused():
    import linopy

    model = linopy.Model()
    x = model.add_variables(1, 2, name="x")
    model.add_objective(3 * x)
    assert (dlp.solve_linopy(model)[1], model.objective.value) == ("optimal", 3)
    model.add_variables(1, 2, semi_continuous=True, name="open")
    with pytest.raises(dlp.InputError, match=r"semi-continuous variables \('open'\)"):
        dlp.solve_linopy(model)
