"""Rows that are totals of others are named, and ordinary rows are not."""

import warnings

import numpy as np
import pytest

from dlp.allocation.tables import Reading, open_table
from dlp.allocation.tables.totals import TotalsSearch


def first_total(amounts, groups=None, **others):
    """The row that the warning names, or None."""
    columns = {f"c{at}": column for at, column in enumerate(np.array(amounts, float).T)}
    table = open_table({**columns, **others}, list(columns), Reading(batch_rows=7000))
    found, done = [], 0
    for batch in table.batches(list(columns)):
        numbers = [batch.column(name).to_numpy() for name in columns]
        labels = [] if groups is None else [groups[done : done + len(batch)]]
        found.append(TotalsSearch.of(numbers, labels, done))
        done += len(batch)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sum(found[1:], found[0]).warn(table, "c0")
    return int(str(caught[0].message).split()[3]) if caught else None


def with_subtotals(rows, size, above=False):
    groups = np.split(rows, len(rows) // size)
    return np.vstack([np.insert(each, 0 if above else size, each.sum(0), 0) for each in groups])


LAYOUTS = {  # each with the positions of its totals
    "last": lambda a, n: (np.vstack([a, a.sum(0)]), [n]),
    "first": lambda a, n: (np.vstack([a.sum(0), a]), [0]),
    "in the middle": lambda a, n: (np.insert(a, n // 2, a.sum(0), 0), [n // 2]),
    "subtotals": lambda a, n: (with_subtotals(a, 3), range(3, 2 * n, 4)),
    "subtotals above": lambda a, n: (with_subtotals(a, 5, above=True), range(0, 2 * n, 6)),
    "large groups": lambda a, n: (with_subtotals(a, n // 3), [n // 3]),
    "gathered": lambda a, n: (np.vstack([a, a[::2].sum(0), a[1::2].sum(0)]), [n]),
}


@pytest.mark.parametrize("size", [60, 30_000])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["whole", "rounded", "single precision"])
def test_totals_are_found_wherever_they_stand(kind, layout, size):
    amounts = np.random.default_rng(0).uniform(1, 30, (size, 2))
    rows, totals = LAYOUTS[layout](amounts.round() if kind == "whole" else amounts, size)
    assert first_total(rows.round(2) if kind == "rounded" else rows.astype(np.float32)) in totals


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("span", [3, 40, 900])
def test_a_lone_subtotal_deep_in_a_long_table(span, above):
    rows = np.random.default_rng(0).uniform((-100, 1), (900, 300), (30_000, 2)).round(2)
    at = 12_000 if above else 12_000 + span
    assert first_total(np.insert(rows, at, rows[12_000:][:span].sum(0), 0)) == at


def test_small_subtotals_in_only_the_middle_of_a_long_table():
    rows = np.random.default_rng(0).integers(1, 20, (9000, 2))
    table = np.vstack([rows[:4000], with_subtotals(rows[4000:4200], 4), rows[4200:]])
    assert first_total(table) in range(4004, 4250, 5)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("count", [3, 4000])
def test_each_groups_total_far_from_its_rows_in_a_long_table(count, shuffled):
    random = np.random.default_rng(0)
    rows = random.uniform(1, 30, (12_000 // count, count, 2)).round(2)
    table = np.vstack([*rows, rows.sum(axis=0)])
    order = random.permutation(len(table)) if shuffled else np.arange(len(table))
    assert order[first_total(table[order], order % count)] >= 12_000


@pytest.mark.parametrize("label", ["Total", "Итого", None])
def test_a_label_or_a_blank_counts_in_a_long_table(label):
    rows = np.random.default_rng(0).integers(1, 100, (9000, 2))
    rows[4498:4501] = (91, 77), (85, 94), (176, 171)
    assert first_total(rows, name=["a"] * 9000) is None
    assert first_total(rows, name=["a"] * 4500 + [label] + ["a"] * 4499) == 4500


def test_a_column_of_rates_need_not_add_up():
    amounts = np.random.default_rng(0).uniform(1, 30, (12, 2)).round(2)
    assert first_total([*amounts, (amounts[:, 0].sum(), amounts[:, 1].mean())]) == 12


def test_subtotals_in_a_shuffled_table_are_found_by_their_groups():
    random = np.random.default_rng(0)
    rows, order = with_subtotals(random.integers(1, 50, (40, 2)), 4), random.permutation(50)
    assert order[first_total(rows[order], order // 5)] % 5 == 4


@pytest.mark.parametrize("label", ["", None, "Total East", "Summe Nord", "All"])
def test_a_label_or_a_blank_makes_up_for_small_numbers(label):
    rows = [(4, 2), (3, 2), (7, 4), (5, 1), (2, 6)]
    assert first_total(rows, name=["a", "b", "c", "d", "e"]) is None
    assert first_total(rows, name=["a", "b", label, "d", "e"]) == 2
    assert first_total(rows, name=["a", "b", "c", label, "e"]) is None


def test_a_few_small_numbers_may_be_enough():
    assert first_total([(17, 9), (8, 2), (7, 3), (2, 4)]) == 0
    assert first_total([(3, 1), (4, 3), (7, 4), (1, 2), (5, 3), (6, 5)]) == 2


def test_a_grand_total_is_one_even_if_it_is_out_of_date():
    assert first_total([(20,), (4,), (5,)], name=["Grand Total", "a", "b"]) == 0


def test_ordinary_tables_draw_next_to_no_warning():
    random, alarms = np.random.default_rng(0), 0
    for size in [4, 6, 9, 20, 100] * 40 + [5000]:
        rows = random.integers(random.choice([-5, 0, 1]), random.choice([3, 10]), (size, 2))
        alarms += first_total(rows[:, : random.integers(1, 3)], np.arange(size) // 3) is not None
    assert alarms <= 1


@pytest.mark.parametrize("size", [8, 300])
def test_prices_that_are_mostly_round_draw_none(size):
    random = np.random.default_rng(0)
    for ending in [0, 0.01] * 15:
        rows = 10.0 * random.integers(1, 7, (size, 2)) - ending
        rows[-1] = 12.34, 56.77
        assert first_total(rows) is None


@pytest.mark.parametrize(
    "rows",
    [
        np.outer(np.arange(1, 200), [1, 2]),
        np.tile([(2, 1), (3, 4), (5, 5)], (50, 1)),
        np.outer(2.0 ** np.arange(20), [1]),
        np.outer(np.outer([123.45, 67.89, 250.17, 99.99], [0.05, 0.1, 0.15]), [1, 3]).round(2),
        np.zeros((50, 2)),
        np.tile([(9.99,), (-9.99,)], (500, 1)),
    ],
    ids=["counting", "one price list", "doubling", "discounts", "zeros", "refunds"],
)
def test_regular_tables_draw_none(rows):
    assert first_total(rows) is None
