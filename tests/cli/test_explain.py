from dataclasses import replace
from pathlib import Path

import pytest

import dlp
from dlp.analysis import ranges
from tests.display.pages import Page
from tests.lps import CONTRADICTION, CORRIDOR


def test_solve_gives_the_command_that_prints_the_conflict(cli):
    names = ["budget", "\x1b[2Jdemand", "balance"]
    dlp.write("my plan;.zarr", replace(CONTRADICTION.problem, row_names=names))
    command = cli("solve 'my plan;.zarr' -q").out.partition("run: dlp ")[2]
    ended = cli(command)
    assert ended.code == 0
    assert [line.split() for line in ended.out.splitlines()[-2:]] == [
        ["row", "budget", "<=", "1"],
        ["row", "\\x1b[2Jdemand", ">=", "3"],
    ]
    fields = cli(f"{command} --json").json
    budget = {"kind": "row", "name": "budget", "index": 0, "sense": "<=", "bound": 1}
    assert (fields["irreducible"], fields["conflict"][0]) == (True, budget)


def test_an_optimum_is_explained_by_its_binding_rows(cli):
    assert cli("explain factory.zarr -q").out.split()[-6:] == ["paint", "<=", "18", "1", "12", "24"]
    lathe = {"name": "lathe", "index": 1, "sense": "<=", "bound": 12, "price": 1.5}
    rows = cli("explain factory.zarr -q --json").json["binding_rows"]
    assert rows[0] == pytest.approx({**lathe, "bound_lower": 6, "bound_upper": 18})


def test_an_unbounded_lp_is_explained_by_its_direction(cli):
    dlp.write("corridor.zarr", CORRIDOR.problem)
    direction = cli("explain corridor.zarr -q --json").json["direction"]
    assert {each["name"]: each["rate"] for each in direction} == pytest.approx({"C0": 1, "C1": 1})


def test_without_an_answer_there_is_nothing_to_explain(cli):
    ended = cli("explain factory.zarr -q --time-limit 0")
    assert (ended.code, ended.out.split()[1]) == (1, "time_limit:")


def test_a_report_lists_the_dearest_binding_rows(cli, monkeypatch):
    monkeypatch.setattr(ranges, "LISTED_ROWS", 1)
    assert cli("solve factory.zarr --report run.html -q").code == 0
    text = Page(Path("run.html").read_text(encoding="utf-8")).text
    assert ("lathe" in text, "paint" in text, "dearest 1 of 2" in text) == (True, False, True)
