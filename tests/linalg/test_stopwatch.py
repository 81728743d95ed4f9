import numpy as np

from dlp.linalg.backend import Resources, recording_factorisations
from dlp.linalg.dense import Cholesky
from dlp.linalg.normal import Gram
from dlp.linalg.system import NewtonSystem


def test_each_factorisation_is_recorded_by_all_who_are_asking():
    with recording_factorisations() as outer:
        Cholesky(np.eye(3), 0.0)
        with recording_factorisations() as inner:
            NewtonSystem(Resources()).update(Gram(np.eye(800)), 0.0)
    Cholesky(np.eye(3), 0.0)
    assert len(outer) == 2
    assert inner == outer[1:]
