"""Earlier releases drew the families with NumPy's arithmetic. Their checkpoints still resume."""

import math
import pickle
from functools import partial

import numpy as np
import pytest

import dlp
from dlp.generate import portable

FAMILIES = {
    "coupons": partial(dlp.generate.coupons, None, 300),
    "matching": partial(dlp.generate.matching, None, 300, k=4, m=12, threads=2),
}
CHANGES = {"as drawn": {}, "a cost": {"c": {3: 0.25}}, "a row bound": {"row_upper": {0: 1.0}}}


def drawn_by_numpy(make):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(portable, "uniform", np.random.Generator.uniform)
        patch.setattr(portable, "lognormal", np.random.Generator.lognormal)
        patch.setattr(portable, "exp", np.exp)
        patch.setattr(portable, "log", np.log)
        patch.setattr(portable, "log1p", math.log1p)
        return make()


def solved_by_numpy(make, **keywords):
    return drawn_by_numpy(lambda: dlp.solve(make(), **keywords))


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_an_unfinished_solve_resumes(tmp_path, family, change):
    def make():
        return family().replace(**change)

    first = solved_by_numpy(make, checkpoint=tmp_path / "saves", max_iter=3)
    assert first.status == "iteration_limit"
    for _ in range(2):  # the second finds the saves of both
        result = dlp.solve(make(), checkpoint=tmp_path / "saves")
        assert result.status == "optimal"
    assert result.passes <= 2
    assert result.objective == pytest.approx(dlp.solve(make()).objective, rel=1e-7)


def test_a_finished_solve_knows_its_own_output(tmp_path):
    paths = {"checkpoint": tmp_path / "saves", "output": tmp_path / "answer.csv"}
    solved_by_numpy(FAMILIES["matching"], **paths)
    written = paths["output"].read_bytes()
    assert dlp.solve(FAMILIES["matching"](), **paths).status == "optimal"
    assert paths["output"].read_bytes() == written


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_another_problem_is_still_refused(tmp_path, family):
    solved_by_numpy(family, checkpoint=tmp_path / "saves", max_iter=3)
    for other in family(seed=1), family().replace(c={3: 0.25}):
        with pytest.raises(dlp.StoreError, match="another problem"):
            dlp.solve(other, checkpoint=tmp_path / "saves")


def test_a_changed_family_can_still_be_sent_to_workers():
    problem = FAMILIES["coupons"]().replace(c={3: 0.25})
    copy = pickle.loads(pickle.dumps(problem))
    assert dlp.solve(copy).objective == dlp.solve(problem).objective
