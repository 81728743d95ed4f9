from pathlib import Path

import pandas as pd
import pytest

import dlp
from dlp.cli.allocate import limit
from tests.allocations import OFFERS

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
