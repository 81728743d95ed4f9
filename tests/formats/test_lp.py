from math import inf

import pytest

from dlp.errors import DlpWarning, InputError, ResourceError
from dlp.formats.lp.tokens import END_OF_FILE, Tokens
from dlp.formats.report import Report
from tests.formats.models import differences
from tests.formats.samples import LP, SAMPLE

pytestmark = pytest.mark.filterwarnings("error::dlp.errors.DlpWarning")


def lp(objective="x + y", constraints="x + y >= 1", tail=""):
    return f"Minimize\n {objective}\nSubject To\n {constraints}\n{tail}\nEnd\n"


def test_sample(parse):
    assert not differences(parse(LP), SAMPLE)


@pytest.mark.parametrize("sense", ["max", "MAXIMUM", "Maximise", "Maximize:"])
@pytest.mark.parametrize("subject_to", ["st", "S.T.", "such that", "SUBJECT  TO:"])
def test_spellings_of_keywords(parse, sense, subject_to):
    text = LP.replace("Maximize", sense).replace("Subject To", subject_to)
    assert not differences(parse(text), SAMPLE)


def test_repeated_variables_are_summed(parse):
    model = parse(lp("x + 2 x - y", "x + y + 3 x - y >= 1"))
    assert (model.c, model.dense, model.A.nnz) == ([3, -1], [[4, 0]], 1)


@pytest.mark.parametrize(
    ("objective", "costs", "offset"),
    [
        ("obj: 2 + x + y - 5", [1, 1], -3),
        ("3e1x+2e", [30, 2, 0], 0),
        ("- x - -2 * y", [-1, 2], 0),
        ("3\n x \\ a comment + z\n +\n .5\n y", [3, 0.5], 0),
        ("obj:", [0, 0], 0),
        ("", [0, 0], 0),
        ("end", [1, 0, 0], 0),
        ("bin\n - x", [1, -1, 0], 0),
        ("7", [0, 0], 7),
    ],
)
def test_objectives(parse, objective, costs, offset):
    model = parse(lp(objective))
    assert (model.c, model.offset) == (costs, offset)


@pytest.mark.parametrize(
    ("constraint", "bounds"),
    [
        ("x + y < 2", (-inf, 2)),
        ("x + y =< 2", (-inf, 2)),
        ("x + y > -2", (-2, inf)),
        ("x + y => 2", (2, inf)),
        ("x + y == 2", (2, 2)),
        ("x\u2003+\u3000y >= - inf", (-inf, inf)),
        ("x + 3 + y <= 2", (-inf, -1)),
        ("-1 <= x + y <= 2", (-1, 2)),
        ("c: 2 >= x + y + 1 >= -1", (-2, 1)),
        ("2 <= x + y", (2, inf)),
        ("-inf <= x + y <= 1e20", (-inf, inf)),
        ("1: x\n + y\n <=\n 2", (-inf, 2)),
    ],
)
def test_constraints(parse, constraint, bounds):
    model = parse(lp(constraints=constraint))
    assert (model.row_bounds, model.dense) == ([bounds], [[1, 1]])


def test_rows_without_entries_or_names(parse):
    model = parse(lp(constraints="a: >= -1\n R3: 0 <= 5\n b: x <= 1\n - y <= 2"))
    assert model.row_names == ["a", "R3", "b", "R3_"]
    assert model.row_bounds == [(-1, inf), (-inf, 5), (-inf, 1), (-inf, 2)]
    assert model.dense == [[0, 0], [0, 0], [1, 0], [0, -1]]


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("x free", (-inf, inf)),
        ("-inf <= x <= 4", (-inf, 4)),
        ("x = 2", (2, 2)),
        ("4 >= x >= 1", (1, 4)),
        ("x free\n x <= 5", (-inf, 5)),
        ("y <= inf\n x free", (-inf, inf)),
        ("-2 <= x", (-2, inf)),
        ("3 >= x 0 <= y", (0, 3)),
        ("+2 = x", (2, 2)),
        ("x <= -1\n x >= -3", (-3, -1)),
        ("x >= -1e30\n x <= +Infinity", (-inf, inf)),
    ],
)
def test_bounds(parse, lines, bounds):
    assert parse(lp(tail=f"Bounds\n {lines}")).bounds == {"x": bounds, "y": (0, inf)}


@pytest.mark.parametrize(
    ("tail", "bounds", "warning"),
    [
        ("Bounds\n x <= -1", (-inf, -1), "negative upper bound"),
        ("Bounds\n x <= 1\n x <= 2", (0, 2), "given twice"),
        ("Bounds\n x <= 5\n x Free", (-inf, 5), "keeps its upper bound"),
        ("Bounds\n x <= -2\n x Free", (-inf, -2), "keeps its upper bound"),
        ("Bounds\n 1 <= x <= 5\n x free", (-inf, inf), "given twice"),
        ("Bounds\n x >= 1\n x free", (-inf, inf), "given twice"),
        ("End\nBounds\n x = 1", (0, inf), "after End"),
    ],
)
def test_interpretations_come_with_a_warning(parse, tail, bounds, warning):
    with pytest.warns(DlpWarning, match=warning):
        assert parse(lp(tail=tail)).bounds["x"] == bounds


@pytest.mark.parametrize(
    ("tail", "bounds", "whole"),
    [
        ("General\n x y", (0, inf), "xy"),
        ("General\n y\nBounds\n x <= 4", (0, 4), "y"),
        ("Bounds\n x free\nIntegers\n x x w", (-inf, inf), "xw"),
        ("Binary\n x", (0, 1), "x"),
        ("Binaries\n x\nBounds\n -5 <= x <= 5", (0, 1), "x"),
        ("Bounds\n x = 1\nBin\n x\nGen\n y", (1, 1), "xy"),
    ],
)
def test_general_and_binary_columns_are_whole(parse, tail, bounds, whole):
    model = parse(lp("x + y + z", tail=tail))
    assert model.bounds["x"] == bounds
    assert model.integer == [name in whole for name in model.column_names]


def test_impossible_bounds_are_blamed_on_their_line_and_not_on_general(parse):
    text = lp(tail="Bounds\n 3 <= x <= 2\nGeneral\n x")
    line = 1 + text.splitlines().index(" 3 <= x <= 2")
    with pytest.raises(InputError, match=f"line {line}: column 'x' can take no value"):
        parse(text)


@pytest.mark.parametrize(
    "name",
    [
        "buy[2024-01-01]",
        "ship[a,b]",
        "t[08:00]",
        "f(-1)",
        "g{1e+06}",
        "h[a<=b]",
        "k[(1,-2),x*y^2].z",
    ],
)
def test_a_names_brackets_may_hold_anything_but_white_space(parse, name):
    model = parse(lp(f"2{name}-y[1]", f"c{name}:{name}+y[1]>=1", f"Bounds\n -1<={name}<=4"))
    assert (model.c, model.dense, model.row_names) == ([2, -1], [[1, 1]], [f"c{name}"])
    assert model.bounds == {name: (-1, 4), "y[1]": (0, inf)}


def test_brackets_around_terms_draw_a_warning(parse):
    with pytest.warns(DlpWarning, match=r"line 2: '\(x' is read as a name"):
        assert parse(lp("3 (x + y)")).column_names == ["(x", "y)", "x", "y"]


def test_only_in_gurobis_files_may_a_name_have_a_sign_outside_brackets(parse):
    text = lp("2 u-v - w[1]", "u-v + w[1] >= 1")
    assert parse(text).column_names == ["u", "v", "w[1]"]
    head = "\\ Model plan\n\\ LP format - for model browsing. Use MPS format for the rest.\n"
    with pytest.warns(DlpWarning, match="line 4: 'u-v' is read as one name"):
        model = parse(head + text)
    assert (model.column_names, model.c, model.dense) == (["u-v", "w[1]"], [2, -1], [[1, 1]])
    with pytest.raises(InputError, match="not a linear program"):
        parse(head + lp("x + [ 2 x ^2 + x * y ] / 2"))


def test_only_in_or_tools_files_does_an_upper_bound_alone_leave_no_lower_one(parse):
    text = lp(tail="Bounds\n x <= 5\n y >= 0\n y <= 6")
    assert parse(text).bounds == {"x": (0, 5), "y": (0, 6)}
    with pytest.warns(DlpWarning, match="line 7: OR-Tools wrote this file"):
        model = parse("\\ Generated by MPModelProtoExporter\n" + text)
    assert model.bounds == {"x": (-inf, 5), "y": (0, 6)}


def test_keywords_as_names(parse):
    model = parse(
        lp("end + st", "bounds: bin >= 1\n gen + end <= 2", "Bounds\n bin <= 4\n end free")
    )
    assert model.bounds == {"end": (-inf, inf), "st": (0, inf), "bin": (0, 4), "gen": (0, inf)}
    assert model.row_names == ["bounds", "R1"]


def test_empty_sections_mean_nothing(parse):
    assert not differences(parse(LP.replace("End", "bin\ngen\nsemi\nsos\nend")), SAMPLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp("x y"), "line 2: expected \\+, - or Subject To, but found 'y'"),
        (lp("x + nan"), "line 2: expected a number, but found 'nan'"),
        (lp("x + inf"), "line 2: a constant term is not finite"),
        (lp("1e999 x"), "line 2: a coefficient is not finite"),
        (lp("1e308 x + y\n + 1e308 x"), "line 3: a coefficient is not finite"),
        (lp("3 2nd"), "line 2: .* may not begin with a digit"),
        (lp("2,5 x"), "line 2: .* write decimals with a point"),
        (lp(constraints="x <= y"), "line 4: expected a number, but found 'y'"),
        (lp(constraints="x <= 2 + y\n - x <= 1"), "line 4: expected a new line"),
        (lp(constraints="1 <= x >= 0"), "line 4: a range needs"),
        (lp(constraints="c: 2 <= x <= 1"), "line 4: row 'c' can take no value"),
        (lp(tail="Bounds\n 2 <= x <= 1"), "line 6: column 'x' can take no value"),
        (lp("x + bin", tail="General\n bin\n x"), "line 6: 'bin' could be a column or a section"),
        (LP.removesuffix("End\n"), "line 11: the file ends without End"),
        ("\\ only a comment", "line 1: the file ends without End"),
        (lp("x + x ^ 2"), "line 2: .* not a linear program"),
        (lp("x[1]+[x[1]^2+y[-1]*x[1]]/2"), "line 2: .* not a linear program"),
        (lp("obj:[x*y]/2"), "line 2: .* not a linear program"),
        (lp(constraints="c[1]:2[x*y]<=1"), "line 4: .* not a linear program"),
        (lp(constraints="x[1]^2 <= 1"), "line 4: .* not a linear program"),
        (lp(constraints="x * y <= 1"), "line 4: .* not a linear program"),
        (lp(constraints="x = 1 -> y <= 1"), "line 4: .* not a linear program"),
        (lp(tail="Semi-Continuous\n x"), "line 6: .* not a linear program"),
        (lp(tail="SOS\n s: S1:: x:1 y:2"), "line 6: .* not a linear program"),
    ],
)
def test_faults_are_located(parse, text, message):
    with pytest.raises(InputError, match=f"faulty.lp, {message}"):
        parse(text, "faulty.lp")


def test_tokens_do_not_depend_on_where_the_text_is_cut():
    def tokens(pieces):
        cursor = Tokens(pieces, Report("model"))
        while cursor.current.kind != END_OF_FILE:
            yield cursor.take()

    text = LP + "\\" + "a long comment " * 300 + "\n3e+2x>=-1 y[" + "-1," * 300 + "]"
    text += " " * 20_000 + "z"  # so that the end of the text read so far passes every token
    assert list(tokens(text)) == list(tokens([text]))


def test_a_line_may_be_very_long(parse):
    text = lp("+".join(f"{j}x{j}" for j in range(20_000)) + " \\" + "-" * 100_000, "x1 >= 1")
    assert parse(text, memory_limit="10MB").c == list(range(20_000))
    assert parse(text, memory_limit="4MB").c == list(range(20_000))


def test_the_columns_must_fit_the_memory_limit(parse):
    with pytest.raises(ResourceError, match="export the model as MPS"):
        parse(lp("+".join(f"x{j}" for j in range(70_000))), memory_limit="4MB")
