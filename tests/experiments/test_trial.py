import sys

import dask
import numpy as np
import pytest

import dlp
from dlp.engine.profile import peak_rss
from dlp.experiments.scaling.cases import Case, CaseShape
from dlp.experiments.scaling.subjects import FamilySubject
from dlp.experiments.scaling.trial import ScalingTrial, measure, measure_apart
from dlp.model.options import Options
from tests.clusters import in_process

SHAPE = CaseShape(rows=10, cols=12_000, density=0.3, blocks=6, seed=0)


@pytest.fixture
def trial(tmp_path_factory):
    def make(workers=None, **options):
        subject, folder = FamilySubject("golikov", {}), str(tmp_path_factory.mktemp("trial"))
        return ScalingTrial(subject, Case(SHAPE, workers), folder, "auto", Options(**options), 1)

    return make


def test_the_parts_add_up_and_a_cached_store_is_read_once(trial):
    (run,) = measure(trial(threads=1))
    parts = (run.reading, run.kernels, run.communication, run.factorisation, run.other)
    assert min(parts) > 0
    assert sum(parts) == pytest.approx(run.seconds)
    stages = (run.write_seconds, run.seconds, run.output_seconds)
    assert min(stages) > 0
    assert sum(stages) == pytest.approx(run.job_seconds)
    assert run.driver_cpu_seconds > 0 == run.worker_cpu_seconds == run.scheduler_cpu_seconds
    assert run.factorisations > 0
    assert run.bytes_read == run.lp_bytes
    assert (run.status, run.workers, run.worker_peak_bytes) == ("optimal", 0, None)
    assert run.objective_error < 1e-7


@pytest.mark.parametrize(("asked", "used"), [(1, 1), (2, 2), (None, 3)])
def test_a_case_takes_only_its_share_of_a_schedulers_workers(trial, asked, used):
    with in_process(workers=3) as client:
        (run,) = measure(trial(asked, client=client))
        served = client.run(lambda dask_worker: dask_worker.state.executed_count > 0)
    assert sum(served.values()) == run.workers == run.threads == used
    assert run.status == "optimal"
    assert run.bytes_to_driver > 0


def test_too_few_workers_are_an_error(trial):
    with (
        in_process(workers=1) as client,
        dask.config.set({"dlp.cluster-wait": "3s"}),
        pytest.raises(dlp.ClusterError, match="needs 2"),
    ):
        measure(trial(2, client=client))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can forget a peak")
def test_a_process_that_is_reused_does_not_report_its_earlier_peak(trial):
    with in_process(workers=1) as client:
        measure(trial(client=client))  # compiling takes memory too
        np.ones(40_000_000).sum()
        earlier = client.run(peak_rss).popitem()[1]
        (run,) = measure(trial(client=client))
    assert 0 < run.worker_peak_bytes < earlier - 200e6


def test_an_error_in_the_child_is_raised_here(trial):
    with pytest.raises(dlp.ResourceError, match="memory_limit is 100 B"):
        measure_apart(trial(memory_limit=100))
