import csv
import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dlp import InputError
from dlp.allocation.tables.writing import TableOutput

IDS = ["007", "12", "-5", "2024-01-02", "Zoë", 'a,"b"\nc', "=1+1", " @x", "-A1", "'tis", None]


def written(tmp_path, table, **options):
    TableOutput(f"{tmp_path}/out.csv", **options).write_file([table[:0], table[:5], table[5:]])
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        return [row[0] if row else "" for row in csv.reader(file)]


def test_only_what_a_spreadsheet_would_run_is_marked(tmp_path):
    cells = written(tmp_path, pa.table({"=id": IDS}))
    assert cells == ["'=id", *IDS[:6], "'=1+1", "' @x", "'-A1", "''tis", ""]


def test_for_a_spreadsheet_all_that_it_would_convert_is_marked(tmp_path):
    cells = written(tmp_path, pa.table({"id": IDS}), spreadsheet=True)
    assert cells[:8] == ["id", "'007", "12", "-5", "'2024-01-02", "Zoë", IDS[5], "'=1+1"]
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize(
    ("value", "spreadsheet", "cell"),
    [
        (2**63 - 1, False, "9223372036854775807"),
        (2**63 - 1, True, "'9223372036854775807"),
        (-0.1, True, "-0.1"),
        (datetime.date(2024, 1, 2), False, "2024-01-02"),
        (b"\xff\x00", False, "ff00"),
        ([1, 2], False, "[1, 2]"),
    ],
)
def test_other_types_in_csv(tmp_path, value, spreadsheet, cell):
    assert written(tmp_path, pa.table({"id": [value]}), spreadsheet=spreadsheet) == ["id", cell]


def test_parquet_keeps_everything_and_a_failure_leaves_nothing(tmp_path):
    table = pa.table({"id": IDS})
    output = TableOutput(f"{tmp_path}/out.parquet", overwrite=True)
    output.write_file([table[:3], table[3:]])
    with pytest.raises(InputError, match="parts differ in a column's type"):
        output.write_file([pa.table({"id": [1]}), table])
    assert pq.read_table(tmp_path / "out.parquet") == table
    assert [path.name for path in tmp_path.iterdir()] == ["out.parquet"]


@pytest.mark.parametrize("name", ["out.xlsx", "out", "out.parquet.gz"])
def test_the_name_must_give_a_format(tmp_path, name):
    with pytest.raises(InputError, match=r"end it in \.parquet or \.csv"):
        TableOutput.at(tmp_path / name).check_file()
