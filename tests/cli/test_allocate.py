from pathlib import Path

import pandas as pd
import pytest

import dlp
from dlp.allocation import formulation
from dlp.cli import follow_up
from dlp.cli.allocate import limit
from tests.allocations import OFFERS
from tests.display.pages import Page

COMMAND = "allocate offers.csv --maximize profit --group user -q"


@pytest.fixture(autouse=True)
def _offers(cli):
    Path("offers.csv").write_text(OFFERS.replace(",", ";").replace(".", ","), encoding="utf-16")


def test_the_names_are_public():
    result = dlp.allocate("offers.csv", maximize="profit", limits=[dlp.Limit(upper=2)])
    assert result.objective == pytest.approx(11)


def test_the_chosen_rows_are_written_and_not_overwritten(cli):
    line = f"{COMMAND} --limit 'cost <= 7' --whole -o out.csv"
    ended = cli(line)
    assert ended.code == 0
    assert "limit       cost: use 6 (at most 7), price 0.666667" in ended.out
    assert Path("out.csv").read_text(encoding="utf-8-sig").splitlines() == [
        '"user","offer","profit","cost","share"',
        '"007","small",3,1,1',
        '"7","large",6,4,1',
        '"Zoë","small",2,1,1',
    ]
    assert "out.csv already exists" in cli(line).refusal
    assert cli(f"{line} --overwrite --spreadsheet").code == 0
    assert '"\'007"' in Path("out.csv").read_text(encoding="utf-8")


def test_budgets_come_from_a_file_and_go_to_json(cli):
    Path("my budgets.csv").write_text("offer,budget\nsmall,0.5\nlarge,6\n")
    limits = "--limit 'spend: cost by offer <= my budgets.csv' --limit 'count(*) >= 1'"
    fields = cli(f"{COMMAND} {limits} --json -o out.parquet").json
    assert (fields["status"], fields["feasible"]) == ("optimal", True)
    assert fields["objective"] == pytest.approx(10)
    assert fields["limits"]["spend"]["use"] == pytest.approx({"small": 0.5, "large": 6})
    count = {"use": pytest.approx(2), "price": 0, "lower": 1, "upper": None}
    assert fields["limits"]["count"] == count
    assert pd.read_parquet("out.parquet").user.tolist() == ["007", "007", "7"]


@pytest.mark.parametrize("flags", ["--limit 'cost >= 13'", "--limit 'count(*) = 1.5' --whole"])
def test_without_a_decision_nothing_is_written(cli, flags):
    ended = cli(f"{COMMAND} {flags} -o out.csv")
    assert (ended.code, ended.out.splitlines()[-1]) == (1, "output      not written")
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cost<=5e5", {"column": "cost", "upper": 5e5}),
        (
            "unit cost BY sales region >= -1",
            {"column": "unit cost", "by": "sales region", "lower": -1},
        ),
        (
            "reach: 1 <= count() by a <= b.csv",
            {"name": "reach", "by": "a", "lower": 1, "upper": "b.csv"},
        ),
        (
            '"paid by: <=x" by "a=b" = 2',
            {"column": "paid by: <=x", "by": "a=b", "lower": 2, "upper": 2},
        ),
        ("c by k <= memory://b/day=1", {"column": "c", "by": "k", "upper": "memory://b/day=1"}),
    ],
)
def test_a_limit_in_words(text, expected):
    assert {key: value for key, value in limit(text).items() if value is not None} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost", "cannot read 'cost'; in quotes, give such as"),
        ("cost < 7", "cannot read 'cost < 7'"),
        ("cost <= budgets.csv", "put 'by KEY' after the column"),
        ("cost by offer <= 1,5", "write it with a decimal point"),
        ("cost by offer <= none.csv", "none.csv does not exist"),
        ("count <= 2", "to count rows, write count(*)"),
    ],
)
def test_a_limit_that_cannot_be_read(cli, text, message):
    assert message in cli(f"{COMMAND} --limit '{text}'").refusal


def test_an_infeasible_run_says_what_would_mend_it(cli, monkeypatch):
    """Two large offers cost 8."""
    Path("floors.csv").write_text("offer,lower\nsmall,0\nlarge,2\n")
    line = f"{COMMAND} --limit 'cost <= 7' --limit 'n: count(*) by offer >= floors.csv'"
    ended = cli(line)
    assert ended.code == 1
    assert "reduce the lower limit of n 'large' from 2 to 1.75 (-12.5%)" in ended.out
    assert "cost from 7 to 8 " in cli(f"{line} --move cost --move 'n[large]=2'").out
    assert "\n  n 'large' at least 2\n" in cli(f"{line} --conflict").out
    fields = cli(f"{line} --move 'n[small]' --json").json
    large = {"name": "n", "key": "large", "side": "lower", "bound": 2}
    assert large in fields["conflict"]
    assert (fields["repair"]["mends"], large in fields["repair"]["conflict"]) == (False, True)
    monkeypatch.setattr(follow_up, "QUICK_ROWS", 0)
    assert "add --repair" in cli(line).out


def test_all_that_follows_a_run_reads_the_table_once(cli, monkeypatch):
    reads, read = [], formulation.read_records
    monkeypatch.setattr(formulation, "read_records", lambda *a: reads.append(1) or read(*a))
    name = r"<b>$\x$"  # neither HTML nor a formula
    Path("offers.csv").write_text(OFFERS.replace("cost", name), encoding="utf-8")
    files = "--save-run run.json --save-model model.zarr --report run.html --plot curve.svg"
    line = f"{COMMAND} --limit '\"{name}\" <= 7' --vary '{name} <= 5 to 7' --points 3 {files}"
    ended = cli(f"{line} --json")
    assert (ended.code, reads) == (0, [1])
    assert [each["objective"] for each in ended.json["curve"]] == pytest.approx([9.5, 11, 35 / 3])
    assert dlp.solve("model.zarr").objective == pytest.approx(35 / 3)
    assert "<svg" in Path("curve.svg").read_text(encoding="utf-8")
    page = Path("run.html").read_text(encoding="utf-8")
    assert ("<b>" in page, name in Page(page).text) == (False, True)
    assert cli(f"{COMMAND} --warm-start run.json --save-run run.json --overwrite").code == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save-run old.json", "old.json already exists"),
        ("--save-run run.csv", "ends in .json"),
        ("--save-model old.mps", "old.mps already exists"),
        ("--save-model factory.zarr", "factory.zarr"),
        ("--save-model model.lp", "end it in .mps, or in .zarr"),
        ("--report old.html", "old.html already exists"),
        ("--report out/a.html -o out/", "--report out/a.html is within --output out/"),
        ("--save-run none/run.json", "is within the table"),
        ("--vary 'cost <= 1 to 2' --plot old.png", "old.png already exists"),
        ("--vary 'cost <= 1 to 2' --plot c.csv", "end the name in .png"),
        ("--vary 'cost <= 1 to 2' --points 1", "--points is 1"),
        ("--vary 'cost <= 1,5 to 2'", "'1,5' is not a plain number"),
        ("--vary 'cots <= 1 to 2'", "no limit is named 'cots'"),
        ("--vary cost", "cannot read 'cost'"),
        ("--plot c.png", "--plot needs a range"),
        ("--move cost=-1", "the weight of 'cost' is -1"),
        ("--gap 0.1", "gap is for whole answers"),
    ],
)
def test_what_is_asked_is_checked_before_the_table_is_opened(cli, flags, message):
    for suffix in ("json", "mps", "html", "png"):
        Path(f"old.{suffix}").touch()
    assert message in cli(f"allocate none --maximize profit --limit 'cost <= 7' {flags}").refusal


def test_a_whole_answer_at_the_time_limit_is_a_success(cli):
    ended = cli(f"{COMMAND} --limit 'cost <= 7' --whole --time-limit 0")
    assert (ended.code, ended.out.split()[1]) == (0, "feasible:")
