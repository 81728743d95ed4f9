import math
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xxhash

import dlp
from dlp.solver import checkpointing, pipeline
from dlp.sources.digest import identify
from dlp.sources.problem import as_source
from dlp.storage import Checkpoint, kind_of, open_solution
from tests.lps import CONTRADICTION, CORRIDOR, DIET, FACTORY, dense, random_lp, sparse, wide_lp
from tests.reference import assert_truthful
from tests.storage.tampering import DAMAGE, edit_manifest, snapshot

REFERENCE = Path(__file__).parents[2] / "storage" / "v1"
SMALL = random_lp(0, 6, 30, maximize=True)

# A driver that sends itself a signal at a given iteration, so that no test depends on timing.
DRIVER = """
import math, os, sys
import dlp, dlp.solver.checkpointing

store, checkpoint, method, screening, number, iteration = sys.argv[1:]
dlp.solver.checkpointing.FREE_SECONDS = math.inf

def send(record):
    if record.iteration == int(iteration):
        os.kill(os.getpid(), int(number))

result = dlp.solve(
    store, method, screening=screening == "True", checkpoint=checkpoint, callback=send
)
print(result.status)
"""


@pytest.fixture(autouse=True)
def save_at_every_chance(monkeypatch):
    monkeypatch.setattr(checkpointing, "FREE_SECONDS", math.inf)


@pytest.fixture
def checkpoint(tmp_path):
    return tmp_path / "checkpoint"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpointing") / "lp.zarr"
    dlp.generate.golikov(path, rows=50, cols=40_000, density=0.05, blocks=3)
    return path


def drive(*arguments):
    command = [sys.executable, "-c", DRIVER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def latest(checkpoint):
    return next(Checkpoint(checkpoint).saves())


def assert_same_optimum(result, fresh):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fresh.objective, rel=1e-7)


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_killed_driver_resumes_with_fewer_passes(store, checkpoint, method, screening):
    fresh = dlp.solve(store, method, screening=screening)
    killed = drive(store, checkpoint, method, screening, int(signal.SIGKILL), fresh.iterations - 1)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert latest(checkpoint).solution.status == "running"

    resumed = dlp.solve(store, method, screening=screening, checkpoint=checkpoint)
    assert_same_optimum(resumed, fresh)
    assert resumed.passes < fresh.passes


def test_sigterm_interrupts_and_saves(store, checkpoint):
    ended = drive(store, checkpoint, "golikov", True, int(signal.SIGTERM), 5)
    assert (ended.returncode, ended.stdout.strip()) == (0, "interrupted"), ended.stderr
    assert latest(checkpoint).solution.status == "interrupted"


def test_sigterm_is_caught_only_while_there_is_work_to_keep(checkpoint):
    handlers = []

    def look(_):
        handlers.append(signal.getsignal(signal.SIGTERM))

    dlp.solve(SMALL, max_iter=1, callback=look)
    dlp.solve(SMALL, max_iter=1, callback=look, checkpoint=checkpoint)
    look(None)
    assert [handler is signal.SIG_DFL for handler in handlers] == [True, False, True]


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize("method", ["auto", "golikov", "ipm"])
def test_short_runs_add_up_to_a_solve(checkpoint, method, screening):
    problem = wide_lp(maximize=True)
    fresh = dlp.solve(problem, method, screening=screening)
    keywords = {"screening": screening, "max_iter": fresh.iterations // 2 + 1}
    runs = [dlp.solve(problem, method, checkpoint=checkpoint, **keywords) for _ in range(4)]
    assert runs[0].status == "iteration_limit"
    assert_same_optimum(runs[-1], fresh)
    assert_truthful(problem, runs[-1])


@pytest.mark.parametrize("max_iter", [None, 5, 25])
def test_saving_a_screened_solve_adds_no_pass_and_changes_no_digit(store, checkpoint, max_iter):
    plain = dlp.solve(store, max_iter=max_iter)
    saved = dlp.solve(store, max_iter=max_iter, checkpoint=checkpoint)
    assert (saved.passes, saved.objective) == (plain.passes, plain.objective)
    assert kind_of(checkpoint) == "checkpoint"


def test_saves_are_skipped_once_they_have_had_their_share(checkpoint, monkeypatch):
    monkeypatch.setattr(checkpointing, "FREE_SECONDS", 0)
    monkeypatch.setattr(checkpointing, "SAVING_SHARE", 0)
    dlp.solve(SMALL, "ipm", checkpoint=checkpoint)
    statuses = [(save.sequence, save.solution.status) for save in Checkpoint(checkpoint).saves()]
    assert statuses == [(1, "optimal"), (0, "running")]


def test_a_point_too_long_for_memory_is_saved_and_resumed(checkpoint, monkeypatch):
    monkeypatch.setattr(pipeline, "START_SHARE", 0)
    fresh = dlp.solve(SMALL, "ipm")

    def crash(record):
        if record.iteration == fresh.iterations - 1:
            raise KeyError

    with pytest.raises(KeyError):
        dlp.solve(SMALL, "ipm", checkpoint=checkpoint, callback=crash)
    resumed = dlp.solve(SMALL, "ipm", checkpoint=checkpoint)
    assert_same_optimum(resumed, fresh)
    assert resumed.iterations < fresh.iterations


@pytest.mark.parametrize(("known", "passes"), [(FACTORY, 1), (CONTRADICTION, 2), (CORRIDOR, 2)])
def test_a_finished_solve_is_only_certified_again(checkpoint, known, passes):
    first = dlp.solve(known.problem, checkpoint=checkpoint)
    files = snapshot(checkpoint)
    again = dlp.solve(known.problem, checkpoint=checkpoint)
    assert (again.status, again.iterations, again.passes) == (known.status, 0, passes)
    for name in ("objective", "x", "y", "ray", "method"):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name))
    assert snapshot(checkpoint) == files


def test_a_saved_status_is_not_trusted(checkpoint):
    loose = dlp.solve(SMALL, "ipm", tol=1e-2, checkpoint=checkpoint)
    assert loose.residuals.worst > 1e-8
    tight = dlp.solve(SMALL, "ipm", checkpoint=checkpoint)
    assert tight.status == "optimal"
    assert_truthful(SMALL, tight)


@pytest.mark.parametrize("name", ["solution.zarr", "solution.csv"])
def test_a_solve_completes_its_own_output_and_then_keeps_it(tmp_path, checkpoint, name):
    folder = tmp_path / "results"
    keywords = {"checkpoint": checkpoint, "output": folder / name}
    dlp.solve(SMALL, max_iter=2, **keywords)
    unfinished = snapshot(folder)
    assert dlp.solve(SMALL, **keywords).status == "optimal"
    finished = snapshot(folder)
    assert finished != unfinished

    for overwrite in (False, True):
        assert dlp.solve(SMALL, overwrite=overwrite, **keywords).status == "optimal"
        assert snapshot(folder) == finished
    with pytest.raises(dlp.DlpError, match="already"):
        dlp.solve(SMALL, tol=1e-10, **keywords)

    dlp.solve(DIET.problem, output=folder / name, overwrite=True)
    with pytest.raises(dlp.DlpError, match="already"):
        dlp.solve(SMALL, **keywords)


def test_a_lost_output_is_written_from_the_checkpoint(tmp_path, checkpoint):
    dlp.solve(SMALL, checkpoint=checkpoint)
    assert dlp.solve(SMALL, checkpoint=checkpoint, output=tmp_path / "out").iterations == 0
    assert dlp.verify(SMALL, tmp_path / "out").confirmed


@pytest.mark.parametrize("name", ["solution.zarr", "solution.csv"])
def test_a_failed_output_does_not_lose_the_result(tmp_path, name):
    def take_the_place(_):
        (tmp_path / name).write_text("mine")

    with pytest.raises(dlp.OutputError, match="ended as optimal, with objective 19") as caught:
        dlp.solve(DIET.problem, output=tmp_path / name, callback=take_the_place)
    assert caught.value.result.x == pytest.approx(DIET.x, abs=1e-7)
    assert (tmp_path / name).read_text() == "mine"


def test_output_and_checkpoint_cannot_share_a_place(checkpoint):
    for output in (checkpoint, checkpoint / "save-0", checkpoint.parent):
        with pytest.raises(dlp.InputError, match="a path of its own"):
            dlp.solve(SMALL, checkpoint=checkpoint, output=output)
    dlp.solve(SMALL, checkpoint=checkpoint, output=f"{checkpoint}.zarr")
    assert open_solution(f"{checkpoint}.zarr").status == "optimal"


@pytest.mark.parametrize(
    "change",
    [
        {"c": SMALL.c * 2},
        {"A": SMALL.A * 2},
        {"A": SMALL.A[::-1]},
        {"lower": SMALL.lower - 1},
        {"upper": SMALL.upper + 1},
        {"row_lower": SMALL.row_lower - 1},
        {"row_upper": SMALL.row_upper + 1},
        {"offset": 7},
        {"maximize": False},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_of_another_problem_is_refused(checkpoint, change):
    dlp.solve(SMALL, max_iter=1, checkpoint=checkpoint)
    files = snapshot(checkpoint)
    with pytest.raises(dlp.StoreError, match="of another problem"):
        dlp.solve(replace(SMALL, **change), checkpoint=checkpoint)
    assert snapshot(checkpoint) == files


def test_a_projection_is_another_problem(checkpoint):
    dlp.solve(DIET.problem, "golikov", project=0, checkpoint=checkpoint)
    assert dlp.solve(DIET.problem, "golikov", project=0, checkpoint=checkpoint).iterations == 0
    for keywords in ({}, {"project": 1}):
        with pytest.raises(dlp.StoreError, match="of another problem"):
            dlp.solve(DIET.problem, "golikov", checkpoint=checkpoint, **keywords)


def test_a_model_file_is_known_by_its_contents(tmp_path, checkpoint):
    dlp.write(tmp_path / "a.mps", DIET.problem)
    dlp.solve(tmp_path / "a.mps", checkpoint=checkpoint)
    shutil.move(tmp_path / "a.mps", tmp_path / "b.mps")
    assert dlp.solve(tmp_path / "b.mps", checkpoint=checkpoint).iterations == 0
    dlp.write(tmp_path / "b.mps", replace(DIET.problem, offset=1), overwrite=True)
    with pytest.raises(dlp.StoreError, match="of another problem"):
        dlp.solve(tmp_path / "b.mps", checkpoint=checkpoint)


@pytest.mark.parametrize("layout", [sparse, dense])
def test_the_digest_does_not_depend_on_the_blocks(layout):
    problem = layout(random_lp(0, 6, 30, density=0.9, column_kinds=["lower"]))
    assert len({identify(as_source(problem, blocks)) for blocks in (1, 2, 7, 30)}) == 1


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("newest", "name"),
    [
        ("save-0", "x/c/0"),
        ("save-1", "x/indices/c/0"),
        ("save-1", "x/values/c/0"),
        ("save-1", "y/c/0"),
        ("save-1", "zarr.json"),
    ],
)
def test_a_torn_save_falls_back_to_the_one_before(checkpoint, damage, newest, name):
    shutil.copytree(REFERENCE / "checkpoint.zarr", checkpoint)
    before = 0
    if newest == "save-0":
        edit_manifest(checkpoint / newest, lambda save: save.update(sequence=2), seal=True)
        before = 1
    other = snapshot(checkpoint / f"save-{before}")
    file = checkpoint / newest / name
    if name == "zarr.json":
        file.write_text(file.read_text().rstrip())  # losing a final newline would be no damage
    DAMAGE[damage](file)
    result = dlp.solve(REFERENCE / "problem.zarr", checkpoint=checkpoint, max_iter=1)
    assert f"resuming from save {before} " in result.history[0].note
    assert snapshot(checkpoint / f"save-{before}") == other
    assert latest(checkpoint).sequence == before + 1


def test_with_every_save_torn_the_solve_warns_and_starts_afresh(checkpoint):
    fresh = dlp.solve(SMALL, checkpoint=checkpoint)
    for manifest in checkpoint.glob("save-*/zarr.json"):
        DAMAGE["emptied"](manifest)
    with pytest.warns(dlp.DlpWarning, match="every save .* is damaged"):
        assert dlp.solve(SMALL, checkpoint=checkpoint).iterations == fresh.iterations
    assert dlp.solve(SMALL, checkpoint=checkpoint).iterations == 0


def test_a_later_version_is_refused_rather_than_taken_for_torn(checkpoint):
    dlp.solve(SMALL, checkpoint=checkpoint)
    edit_manifest(checkpoint / "save-0", lambda save: save.update(version=2), seal=True)
    with pytest.raises(dlp.StoreError, match="upgrade dlp"):
        dlp.solve(SMALL, checkpoint=checkpoint)


def test_what_is_not_a_checkpoint_is_never_overwritten(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "thesis.tex").write_text("mine")
    dlp.write(tmp_path / "problem", SMALL)
    dlp.solve(SMALL, output=tmp_path / "solution")
    files = snapshot(tmp_path)
    for name in ("folder", "folder/thesis.tex", "problem", "solution"):
        with pytest.raises(dlp.StoreError, match="will not replace"):
            dlp.solve(SMALL, checkpoint=tmp_path / name, overwrite=True)
    assert snapshot(tmp_path) == files


def test_a_failing_save_warns_and_later_saves_go_on(checkpoint):
    def obstruct(record):
        if record.iteration == 1:
            checkpoint.write_text("in the way")
        elif record.iteration == 3:
            os.remove(checkpoint)

    with pytest.warns(dlp.DlpWarning, match="checkpoint was not saved"):
        result = dlp.solve(SMALL, "ipm", checkpoint=checkpoint, callback=obstruct)
    assert result.status == latest(checkpoint).solution.status == "optimal"


def test_a_run_of_failing_saves_warns_once_and_costs_few_passes(checkpoint, monkeypatch):
    def obstruct(_):
        checkpoint.write_text("in the way")

    monkeypatch.setattr(checkpointing, "RETRY_FACTOR", 1e9)
    plain = dlp.solve(SMALL, "ipm")
    with pytest.warns(dlp.DlpWarning, match="checkpoint was not saved") as warned:
        result = dlp.solve(SMALL, "ipm", checkpoint=checkpoint, callback=obstruct)
    assert len(warned) == 1
    assert result.passes <= plain.passes + 1


def test_a_second_solve_takes_the_checkpoint_over(checkpoint):
    kept = []

    def start_another(record):
        if record.iteration == 3:
            dlp.solve(SMALL, "ipm", checkpoint=checkpoint, max_iter=2)
            kept.append(snapshot(checkpoint))

    with pytest.warns(dlp.DlpWarning, match="another solve is saving") as warned:
        result = dlp.solve(SMALL, "ipm", checkpoint=checkpoint, callback=start_another)
    assert (result.status, len(warned)) == ("optimal", 1)
    assert [snapshot(checkpoint)] == kept


def test_a_solve_does_not_save_over_another_problem_that_came_meanwhile(checkpoint):
    def start_another(record):
        if record.iteration == 1:
            dlp.solve(DIET.problem, checkpoint=checkpoint)

    with pytest.warns(dlp.DlpWarning, match="another solve is saving"):
        dlp.solve(SMALL, "ipm", checkpoint=checkpoint, callback=start_another)
    assert dlp.solve(DIET.problem, checkpoint=checkpoint).iterations == 0


def test_the_reference_checkpoint_resumes(checkpoint):
    shutil.copytree(REFERENCE / "checkpoint.zarr", checkpoint)
    result = dlp.solve(REFERENCE / "problem.zarr", checkpoint=checkpoint)
    assert "resuming from save 1 " in result.history[0].note
    assert result.status == "optimal"
    assert result.objective == pytest.approx(17.25, rel=1e-8)


def test_identities_are_as_specified():
    def digest(*parts):
        texts = (xxhash.xxh3_128_hexdigest(part.tobytes()) for part in parts)
        return xxhash.xxh3_128_hexdigest(" ".join(texts).encode())

    lp = SMALL
    vectors = np.array([1, lp.offset]), lp.row_lower, lp.row_upper, lp.c, lp.lower, lp.upper
    matrix = np.diff(lp.A.indptr).astype("<i8"), lp.A.indices.astype("<u4"), lp.A.data
    assert identify(as_source(lp)) == digest(*vectors, *matrix)
