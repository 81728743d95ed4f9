"""LP files of many pieces, whose plain statements are read as arrays."""

import tracemalloc

import numpy as np
import pytest

from dlp.errors import DlpWarning, InputError
from dlp.formats import read_model
from dlp.formats.lp.tokens import Tokens
from tests.formats.models import differences, gather, read, read_with_highs
from tests.formats.samples import FREE, LP
from tests.support.tiers import as_in_a_new_process

LIMIT = 4_000_000
COLS, ROWS, TERMS = 30_000, 3000, 40


@pytest.fixture(scope="module")
def text():
    """A row takes one line. Some columns first appear in a row, and some only among the bounds."""
    random = np.random.default_rng(0)

    def terms(columns):
        values = random.choice(["+", "-", "+ 3", "-0.1", "+ 1.2345678901234567e-3"], len(columns))
        return " ".join(f"{value} x({j})" for value, j in zip(values, columns, strict=True))

    rows = (
        f"r{i}: {terms(random.choice(COLS, TERMS, replace=False))} {relation} {i - 9}\n"
        for i, relation in enumerate(random.choice(["<=", "=", ">="], ROWS))
    )
    forms = ["{} free", "{} <= 4", "-inf <= {} <= -2", "{} = 1", "-1 <= {} <= +inf", "2 <= {}"]
    bounds = (f"{forms[j % 6].format(f'x({j})')}\n" for j in random.permutation(COLS).tolist())
    costs = terms(random.permutation(COLS)[: COLS // 2])
    return f"Maximize\nobj: {costs}\nSubject To\n{''.join(rows)}Bounds\n{''.join(bounds)}End\n"


def test_the_limit_does_not_change_the_model(text, save):
    expected = read_with_highs(path := save(text, "wide.lp"))
    with read_model(path) as held, read_model(path, memory_limit=LIMIT) as spooled:
        assert (held.resident, spooled.resident) == (True, False)
        assert not differences(gather(held), expected)
        assert not differences(gather(spooled), expected)


def test_memory_stays_within_the_limit(text, save):
    read_model(path := save(text), memory_limit=LIMIT).close()  # loads the kernels
    tracemalloc.start()
    try:
        read_model(path, memory_limit=LIMIT).close()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < LIMIT


def test_few_tokens_are_taken_one_by_one(text, save, monkeypatch):
    taken, take = [], Tokens.take
    monkeypatch.setattr(Tokens, "take", lambda tokens: taken.append(None) or take(tokens))
    read_model(save(text)).close()
    assert len(taken) < 200


def test_a_column_that_is_repeated_pieces_later_is_summed(save):
    model = read(save("min\n" + "+ x - 2 y " * 20_000 + "\nst\nEnd"), memory_limit=LIMIT)
    assert model.c == [20_000, -40_000]


def test_free_keeps_the_upper_bound_before_it_wherever_the_bounds_are_cut(save):
    bounds = "".join(f"x{j} <= {j}\nx{j} Free\n" for j in range(5000))
    with pytest.warns(DlpWarning, match="line 6: Free follows"):
        model = read(save(f"min\nst\nBounds\ny = 0\n{bounds}End"), memory_limit=LIMIT)
    assert model.lower[1:] == [-np.inf] * 5000
    assert model.upper[1:] == list(range(5000))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r2000: ", "r2000: x y ", "line 2004: expected <=, >= or ="),
        (" 1991\n", " 1991 + y\n", "line 2004: expected a new line"),
        ("r2000: ", "none: x >= 1e30\n", "line 2004: row 'none' can take no value"),
        ("End", "x(1) >= 5\nEnd", f"line {ROWS + COLS + 5}: column 'x.1.' can take no value"),
    ],
)
def test_distant_faults_are_located(text, save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_model(save(text.replace(old, new)), memory_limit=LIMIT)


@pytest.mark.parametrize("sample", [LP, FREE], ids=["lp", "mps"])
def test_only_a_large_file_waits_for_numba(sample, save):
    with as_in_a_new_process(seconds=float("inf")) as allowance:
        assert read(save(sample)).column_names
        assert not allowance.numba_started
        read(save(sample + "\n" * 20_000))
        assert allowance.numba_started
