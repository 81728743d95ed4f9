from dataclasses import replace
from pathlib import Path

import numpy as np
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


def test_an_infeasible_lp_is_repaired(cli):
    """The budget allows 1, and the demand is 3."""
    names = ["budget=$", "demand", "balance"]
    dlp.write("plan.zarr", replace(CONTRADICTION.problem, row_names=names))
    assert "add --repair" in cli("explain plan.zarr -q").out
    ended = cli("explain plan.zarr -q --move-upper 'budget=$'")
    assert ended.code == 0
    assert "raise the upper limit of budget=$ from 1 to 3 (+200%)" in ended.out
    fields = cli("explain plan.zarr -q --json --move 'budget=$=0.1' --move demand").json
    change = {"name": "budget=$", "index": 0, "side": "upper", "old": 1, "new": 3}
    assert fields["repair"]["changes"] == [change]
    fields = cli("explain plan.zarr -q --json --move balance").json["repair"]
    assert (fields["mends"], [each["name"] for each in fields["conflict"]]) == (False, names[:2])
    assert "did you mean 'demand'" in cli("explain plan.zarr -q --move demnd").refusal


def test_a_message_that_names_only_some_rows_says_where_all_are(cli):
    A = np.vstack([np.eye(6), np.ones(6)])
    dlp.write("many.zarr", dlp.Problem(np.ones(6), A, [*[1] * 6, 0], [*[9] * 6, 5.5]))
    assert "and 2 more; dlp.conflict and 'dlp explain' list" in cli("solve many.zarr -q").out
    assert len(cli("explain many.zarr -q --json").json["conflict"]) == 7
