import csv

import numpy as np
import pytest

import dlp
from dlp.errors import InputError


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_numbers_have_all_their_digits_and_zero_has_no_sign(tmp_path):
    problem = dlp.Problem([-0.0, 1e-300], [[1, 1]], None, 1, [0.1, 0.2], [0.1, 0.2])
    dlp.solve(problem, output=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"kind")
    assert table(tmp_path / "a.csv") == [
        ["kind", "name", "value", "dual"],
        ["column", "C0", "0.1", "0.0"],
        ["column", "C1", "0.2", "1e-300"],
        ["row", "R0", "0.30000000000000004", "0.0"],
    ]


def test_names_stay_text(tmp_path):
    risky = ["=1+1", "+a", "-a", "@a", " =a", "1E5", "007", "1/2", "MAR1", "sept-2", "TRUE", "'a"]
    plain = ["x1", "E5", "market", "flow_1_2", 'a,"b";=c', "größe", "_1"]
    names = risky + plain
    ones = np.ones(len(names))
    problem = dlp.Problem(ones, [ones], 0, 1, column_names=names, row_names=["=r"])
    dlp.solve(problem, output=tmp_path / "a.csv")
    cells = [line[1] for line in table(tmp_path / "a.csv")[1:]]
    assert cells == [f"'{name}" for name in risky] + plain + ["'=r"]
    assert [cell.removeprefix("'") for cell in cells] == [*names, "=r"]
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_existing_file_is_replaced_only_on_request(save):
    path, problem = save("old", "a.csv"), dlp.Problem([1], [[1]], 0, 1)
    with pytest.raises(InputError, match="already exists"):
        dlp.solve(problem, output=path)
    dlp.solve(problem, output=path, overwrite=True)
    assert len(table(path)) == 3
