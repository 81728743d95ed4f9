"""A quick part of the public LPs. benchmarks/ runs them all."""

import pytest

import dlp
from dlp.solver.read_write import open_source
from tests.corpus import each_model
from tests.reference import assert_solved
from tests.source_checks import gather

pytestmark = pytest.mark.filterwarnings("ignore::dlp.DlpWarning")  # of relaxed integers


def problem_of(model):
    with open_source(model.path) as source:
        outline, whole = source.outline, gather(source)
    rows, bounds = (outline.row_lower, outline.row_upper), (whole.lower, whole.upper)
    return dlp.Problem(whole.c, whole.A, *rows, *bounds, outline.maximize, outline.offset)


@each_model(lambda model: model.rows <= 200 and model.nonzeros <= 10_000)
def test_auto(model):
    assert_solved(problem_of(model), dlp.solve(model.path), model)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
@each_model(lambda model: model.rows <= 60 and model.nonzeros <= 10_000)
def test_a_named_method(model, method):
    assert_solved(problem_of(model), dlp.solve(model.path, method), model)


@each_model(lambda model: model.name in ("air03", "fit2d"))
def test_models_wide_enough_for_screening(model):
    assert_solved(problem_of(model), dlp.solve(model.path), model)


@each_model(lambda model: model.name == "ken-18")
def test_a_model_with_many_rows_needs_little_memory(model):
    """By its published objective alone, since the reference would hold A as an array."""
    result = dlp.solve(model.path, memory_limit="1GB")
    assert (result.status, result.objective) == ("optimal", pytest.approx(model.objective, 1e-7))
