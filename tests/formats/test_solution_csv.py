import csv

import numpy as np
import pytest

from dlp.errors import InputError
from dlp.formats import write_solution_csv
from dlp.sources.problem import Problem, as_source


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_columns_stream_before_rows_are_asked_for(tmp_path):
    source = as_source(Problem([1, 2], [[1, 1]], 0, 1), blocks=2)
    activity = np.zeros(1)

    def columns():
        for x, reduced_cost in ((0.1, -0.0), (0.2, 1e-300)):
            activity[0] += x
            yield np.array([x]), np.array([reduced_cost])

    write_solution_csv(tmp_path / "a.csv", source, columns(), activity.copy, np.array([-2.0]))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"kind")
    assert table(tmp_path / "a.csv") == [
        ["kind", "name", "value", "dual"],
        ["column", "C0", "0.1", "0.0"],
        ["column", "C1", "0.2", "1e-300"],
        ["row", "R0", "0.30000000000000004", "-2.0"],
    ]


def test_names_stay_text(tmp_path):
    risky = ["=1+1", "+a", "-a", "@a", " =a", "1E5", "007", "1/2", "MAR1", "sept-2", "TRUE", "'a"]
    plain = ["x1", "E5", "market", "flow_1_2", 'a,"b";=c', "größe", "_1"]
    names = risky + plain
    zeros = np.zeros(len(names))
    source = as_source(Problem(zeros, [zeros + 1], 0, 1, column_names=names, row_names=["=r"]))
    write_solution_csv(tmp_path / "a.csv", source, [(zeros, zeros)], lambda: zeros[:1], zeros[:1])
    cells = [line[1] for line in table(tmp_path / "a.csv")[1:]]
    assert cells == [f"'{name}" for name in risky] + plain + ["'=r"]
    assert [cell.removeprefix("'") for cell in cells] == [*names, "=r"]
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_existing_file_is_replaced_only_on_request(save):
    path, one = save("old", "a.csv"), np.ones(1)
    arguments = (path, as_source(Problem([1], [[1]], 0, 1)), [(one, one)], one.copy, one)
    with pytest.raises(InputError, match="already exists"):
        write_solution_csv(*arguments)
    write_solution_csv(*arguments, overwrite=True)
    assert len(table(path)) == 3
