from dataclasses import replace

import pytest

from dlp import InputError
from dlp.experiments.scaling.cases import Case, CaseShape, plan

BASE = Case(CaseShape(rows=50, cols=1000, density=0.4, blocks=4, seed=0), workers=None)


def test_by_default_every_sweep_runs_about_the_base():
    sweeps = plan(BASE, {}, most_workers=6, grows="cols")
    assert list(sweeps) == ["strong", "weak", "cols", "rows", "density", "blocks"]
    assert [case.workers for case in sweeps["strong"]] == [1, 2, 4, 6]
    assert [case.shape.density for case in sweeps["density"]] == [0.2, 0.4, 0.8, 1.0]
    assert all(BASE in sweeps[name] for name in ("rows", "cols", "density"))


def test_strong_scaling_keeps_the_lp_and_weak_scaling_keeps_a_workers_share():
    sweeps = plan(BASE, {"strong": [3], "weak": [3]}, most_workers=1, grows="cols")
    assert sweeps["strong"] == [Case(BASE.shape, 3)]
    assert sweeps["weak"] == [Case(replace(BASE.shape, cols=3000, blocks=12), 3)]


def test_an_lp_has_the_sweeps_of_its_sizes():
    grouped = plan(Case(CaseShape(groups=10), None), {}, most_workers=2, grows="groups")
    assert list(grouped) == ["strong", "weak", "groups", "blocks"]
    assert [case.shape for case in grouped["weak"]] == [CaseShape(groups=10), CaseShape(groups=20)]
    assert list(plan(Case(CaseShape(), None), {}, 2, grows=None)) == ["strong", "blocks"]


def test_values_are_sorted_and_not_repeated():
    cases = plan(BASE, {"rows": [30, 10, 30]}, most_workers=1, grows="cols")["rows"]
    assert [case.shape.rows for case in cases] == [10, 30]


@pytest.mark.parametrize(
    ("sweeps", "cause"),
    [({"size": []}, "strong, weak"), ({"weak": [0]}, "weak"), ({"density": [2.0]}, "density")],
)
def test_a_bad_sweep_is_refused(sweeps, cause):
    with pytest.raises(InputError, match=cause):
        plan(BASE, sweeps, most_workers=1, grows="cols")
