import os
import sys
from pathlib import Path

import pytest

import dlp
from tests.display.pages import Page


def read_page():
    return Page(Path("run.html").read_text(encoding="utf-8"))


def test_a_report_is_one_page_in_which_names_stay_text(cli):
    names = ["<script>alert(1)</script>", "</td><a href=x>&amp;$title"]
    dlp.write("<b>é.zarr", dlp.Problem(1, [[1], [1]], [2, 0], [3, 1], row_names=names))
    assert cli("solve '<b>é.zarr' --report run.html -q").code == 1
    page = read_page()
    assert all(text in page.text for text in (*names, "<b>é.zarr", "infeasible", "factorisation"))
    assert not page.tags & {"script", "a", "b", "link"}
    assert [source[:5] for source in page.sources] == ["data:"] * 3


def test_a_run_that_resumes_replaces_its_report_but_no_other_page(cli):
    command = "solve factory.zarr --checkpoint saves --report run.html -q"
    Path("run.html").write_text("mine")
    assert "--overwrite" in cli(command).refusal
    assert cli(f"{command} --max-iter 0 --overwrite").code == 1
    assert "iteration_limit" in read_page().text
    assert cli(command).code == 0
    assert "optimal" in read_page().text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--report factory.zarr/zarr.json --overwrite", ".html"),
        ("--report s3://bucket/run.html", "local path"),
        ("--report sol/run.html -o sol", "of its own"),
    ],
)
def test_a_bad_place_is_refused_before_the_solve(cli, flags, cause):
    assert cause in cli(f"solve factory.zarr {flags}").refusal
    assert os.listdir() == ["factory.zarr"]


def test_a_missing_extra_is_named_before_the_solve(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[plot]" in cli("solve factory.zarr --report run.html").refusal
