from math import inf

import pytest

from dlp.errors import DlpWarning, InputError
from dlp.formats import read_model
from tests.formats.models import differences
from tests.formats.samples import FIXED, FREE, SAMPLE

pytestmark = pytest.mark.filterwarnings("error::dlp.errors.DlpWarning")


def mps(head="", rows=" N obj\n L r", columns=" x obj 1 r 2", tail=""):
    return f"{head}\nROWS\n{rows}\nCOLUMNS\n{columns}\n{tail}\nENDATA\n"


@pytest.mark.parametrize("text", [FREE, FIXED], ids=["free", "fixed"])
def test_sample(save, parse, text):
    assert not differences(parse(text), SAMPLE)
    with read_model(save(text)) as model:
        assert model.outline.name == "sample"


@pytest.mark.parametrize("indent", ["", "  "])
def test_indentation_does_not_matter_in_free_files(parse, indent):
    lines = [indent + line.strip() for line in FREE.replace("rhs", "RHS").splitlines()[1:]]
    assert not differences(parse("\n".join(lines)), SAMPLE)


def test_keywords_in_lower_case(parse):
    assert not differences(parse(FREE.lower()), SAMPLE)


def test_keywords_as_names(parse):
    model = parse(mps(rows="N RHS\nL ROWS", columns="NAME RHS 1\nBOUNDS ROWS 2\n*x ROWS 3"))
    assert (model.column_names, model.c, model.dense) == (["NAME", "BOUNDS"], [1, 0], [[0, 2]])


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [
        ("L", 2, (3, 5)),
        ("L", -2, (3, 5)),
        ("G", 2, (5, 7)),
        ("G", -2, (5, 7)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
        ("E", 0, (5, 5)),
        ("L", 0, (5, 5)),
        ("E", 1e30, (5, inf)),
        ("E", "-Inf", (-inf, 5)),
    ],
)
def test_ranges(parse, kind, width, bounds):
    text = mps(rows=f" N obj\n {kind} r", tail=f"RANGES\n s r {width}\nRHS\n s r 5")
    assert parse(text).row_bounds == [bounds]


@pytest.mark.parametrize("sense", ["MIN", "MAX"])
def test_right_hand_side_of_the_objective(parse, sense):
    assert parse(mps(f"OBJSENSE {sense}", tail="RHS\n s obj 7")).offset == -7


@pytest.mark.parametrize("gap", [" ", "\n  ", "\n"])
@pytest.mark.parametrize("sense", ["MAX", "MAXIMIZE", "MIN", "MINIMIZE"])
def test_objsense(parse, gap, sense):
    model = parse(mps(f"OBJSENSE{gap}{sense}"))
    assert (model.maximize, model.c) == (sense.startswith("MAX"), [1])


def test_sense_comment(parse):
    assert parse(mps("*SENSE:Maximize")).maximize
    assert not parse(mps("*SENSE:Minimize")).maximize
    assert not parse(mps("*SENSE:Maximize\nOBJSENSE MIN")).maximize
    assert not parse(mps(tail="*SENSE:Maximize")).maximize


def test_pulp_4_negates_the_costs_under_its_sense_comment(parse):
    def cost(head, number):
        model = parse(mps(head, " N a\n L r", f" x r 1.000000000000e-10\n x a {number}"))
        return model.maximize, model.c

    for number, meant in (("-3.000000000000e0", 3), ("2.500000000000e-1", -0.25)):
        with pytest.warns(DlpWarning, match="PuLP 4"):
            assert cost("*SENSE:Maximize", number) == (True, [meant])
    assert cost("*SENSE:Maximize", "3.000000000000e+00") == (True, [3])  # PuLP 3
    assert cost("*SENSE:Maximize", "2.500000000000e-01") == (True, [0.25])
    assert cost("*SENSE:Minimize", "3.000000000000e0") == (False, [3])
    assert cost("*SENSE:Maximize\nOBJSENSE MAX", "3.000000000000e0") == (True, [3])


@pytest.mark.parametrize(
    ("head", "cost", "offset"), [("", 1, -4), ("OBJNAME b", 2, -5), ("OBJNAME\n b", 2, -5)]
)
def test_several_n_rows(parse, head, cost, offset):
    text = mps(head, " N a\n L r\n N b", " x a 1 b 2\n x r 3", "RHS\n s a 4 b 5")
    with pytest.warns(DlpWarning, match="other N rows are ignored"):
        model = parse(text)
    assert (model.c, model.offset, model.dense, model.row_names) == ([cost], offset, [[3]], ["r"])


def test_no_n_row(parse):
    assert parse(mps(rows=" L r", columns=" x r 2")).c == [0]


def test_only_the_first_set_counts(parse):
    tail = "RHS\n a r 5\n b r 6\n c r 7\nRANGES\n d r 1\n e r 2\nBOUNDS\n UP f x 3\n UP g x 4"
    with pytest.warns(DlpWarning) as caught:
        model = parse(mps(tail=tail + "\n LO f x 1"))
    assert (model.row_bounds, model.bounds) == ([(4, 5)], {"x": (1, 3)})
    assert [str(w.message).split("ignored: ")[1] for w in caught] == ["'b', 'c'", "'e'", "'g'"]


def test_no_set_names(parse):
    model = parse(mps(tail="RHS\n r 5 obj 1\nRANGES\n r 1\nBOUNDS\n UP x 3\n MI x"))
    assert (model.row_bounds, model.offset, model.bounds) == ([(4, 5)], -1, {"x": (-inf, 3)})


def test_no_name_and_no_rhs(parse):
    assert parse(mps()).row_bounds == [(-inf, 0)]


def test_fixed_names_with_spaces_and_accents(parse):
    model = parse(FIXED.replace("    y    ", "    é y 2").replace("  y\n", "  é y 2\n"))
    assert model.bounds["é y 2"] == (-inf, inf)


def test_dollar_begins_a_comment_unless_it_begins_a_name(parse):
    assert parse(mps(columns=" x r 2 $ obj 1")).c == [0]
    model = parse(mps(rows=" N $o\n L r", columns=" $x r 2 $o 1", tail="BOUNDS\n UP b $x 1 $ no"))
    assert (model.c, model.bounds) == ([1], {"$x": (0, 1)})


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("LO b x 2", (2, inf)),
        ("UP b x 0", (0, 0)),
        ("FX b x -2", (-2, -2)),
        ("FR b x", (-inf, inf)),
        ("MI b x", (-inf, inf)),
        ("UP b x 4; MI b x", (-inf, 4)),
        ("LO b x 1; PL b x", (1, inf)),
        ("FR b x; UP b x 4", (-inf, 4)),
        ("UP b x -1; LO b x -3", (-3, -1)),
        ("MI b x 0", (-inf, inf)),
        ("MI x 0", (-inf, inf)),
        ("LO b x -1e20; UP b x 1e20", (-inf, inf)),
        ("LO b x -Inf; UP b x +INFINITY", (-inf, inf)),
        ("UP b x 9e19", (0, 9e19)),
    ],
)
def test_bounds(parse, lines, bounds):
    assert parse(mps(tail="BOUNDS\n " + lines.replace(";", "\n"))).bounds == {"x": bounds}


def test_a_number_can_name_a_column(parse):
    assert parse(mps(columns=" 7 r 1", tail="BOUNDS\n FR b 7")).bounds == {"7": (-inf, inf)}


@pytest.mark.parametrize("bound_set", ["BOUND", ""])
def test_columns_named_only_under_bounds_come_last_and_are_empty(parse, bound_set):
    lines = ["UP {} unused 7", "MI {} z 0", "UP {} x 4", "PL {} a", "UP {} z -3", "LO {} unused 1"]
    tail = "BOUNDS\n" + "\n".join(" " + line.format(bound_set) for line in lines)
    with pytest.warns(DlpWarning, match="line 8: column 'unused' is not declared") as caught:
        model = parse(mps(tail=tail))
    assert len(caught) == 1
    assert (model.column_names, model.c) == (["x", "unused", "z", "a"], [1, 0, 0, 0])
    assert model.dense == [[2, 0, 0, 0]]
    assert list(model.bounds.values()) == [(0, 4), (1, 7), (-inf, -3), (0, inf)]


def test_more_undeclared_columns_than_memory_holds_keep_their_order(parse):
    count = 30_000
    declared = "\n".join(f" c{j} r 1" for j in range(0, count, 3))
    lower = "\n".join(f" LO b c{j} {j}" for j in range(count))
    upper = "\n".join(f" UP b c{j} {j + 1}" for j in reversed(range(count)))
    with pytest.warns(DlpWarning, match="column 'c1' is not declared"):
        model = parse(mps(columns=declared, tail=f"BOUNDS\n{lower}\n{upper}"), memory_limit="4MB")
    order = sorted(range(count), key=lambda j: j % 3 > 0)
    assert list(model.bounds.items()) == [(f"c{j}", (j, j + 1)) for j in order]


def test_an_undeclared_column_that_could_be_either_field_is_refused(parse):
    with pytest.raises(InputError, match="line 8: either 'w' or '1' is the column"):
        parse(mps(tail="BOUNDS\n FR w 1"))


def test_negative_upper_bound_alone_warns_once(parse):
    with pytest.warns(DlpWarning, match="line 9: column 'x' has a negative upper") as caught:
        model = parse(mps(columns=" x r 1\n y r 1", tail="BOUNDS\n UP b x -1\n UP b y -2"))
    assert model.bounds == {"x": (-inf, -1), "y": (-inf, -2)}
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("line", "bounds"), [("BV b x", (0, 1)), ("LI b x 2", (2, inf)), ("UI b x 3", (0, 3))]
)
def test_integer_bounds(parse, line, bounds):
    model = parse(mps(columns=" w r 1\n x r 1", tail=f"BOUNDS\n {line}\n UP b w 4"))
    assert (model.bounds, model.integer) == ({"w": (0, 4), "x": bounds}, [False, True])


def test_only_the_first_set_of_bounds_makes_columns_whole(parse):
    with pytest.warns(DlpWarning):
        model = parse(mps(tail="BOUNDS\n UP b x 4\n LI b new 1\n BV other x"))
    assert (model.bounds, model.integer) == ({"x": (0, 4), "new": (1, inf)}, [False, True])


def test_integer_markers(parse):
    columns = " a r 1\n m 'MARKER' 'INTORG'\n b r 1\n c r 1\n d r 1\n m 'MARKER' 'INTEND'\n e r 1"
    model = parse(mps(columns=columns, tail="BOUNDS\n LO s c 2\n UP s d 5"))
    assert model.bounds == {"a": (0, inf), "b": (0, 1), "c": (2, inf), "d": (0, 5), "e": (0, inf)}
    assert model.integer == [False, True, True, True, False]


def test_markers_in_a_fixed_file(parse):
    marker = "    M 1       'MARKER'                 'INTORG'\n"
    model = parse(FIXED.replace("COLUMNS\n", "COLUMNS\n" + marker))
    assert (differences(model, SAMPLE), all(model.integer)) == (["integer"], True)


@pytest.mark.parametrize("huge", ["1e20", "1E+30", "Inf", "infinity"])
def test_infinite_right_hand_side(parse, huge):
    assert parse(mps(tail=f"RHS\n s r {huge}")).row_bounds == [(-inf, inf)]


def test_zero_entries_are_dropped_but_their_columns_kept(parse):
    model = parse(mps(columns=" x r 0\n y r 2.5D+01"))
    assert (model.column_names, model.dense, model.A.nnz) == (["x", "y"], [[0, 25]], 1)


def test_what_is_ignored_is_announced(parse):
    with pytest.warns(DlpWarning, match="after ENDATA"):
        assert not differences(parse(FREE + FREE), SAMPLE)
    with pytest.warns(DlpWarning, match="range on an N row"):
        assert parse(mps(tail="RANGES\n s obj 1")).row_bounds == [(-inf, 0)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" x gain 3", " x cap 3", "line 12: the entry of 'x' in row 'cap' is given twice"),
        (" x gain 3", " x gain 3 gain 3", "line 12: .* given twice"),
        (" z tie", " x tie", "line 16: column 'x' reappears"),
        (" y tie", " y toe", "line 14: row 'toe' is not declared"),
        (" rng span", " rng spin", "line 21: row 'spin' is not declared"),
        (" FR bnd y", " UP bnd 4", "line 25: the bound names its set, 'bnd', but no column"),
        (" FR bnd y", " UP bnd w 1\n UP bnd w 2", "line 26: a bound of column 'w' is given twice"),
        (" E tie", " E cap", "line 9: row 'cap' is declared twice"),
        (" E tie", " Q tie", "line 9: expected a row's type"),
        (" tie 2", " cap 2", "line 19: the RHS entry of row 'cap' is given twice"),
        (" FR bnd y", " UP bnd x 3.6", "line 25: a bound of column 'x' is given twice"),
        (" FR bnd y", " FX bnd x 1", "line 25: a bound of column 'x' is given twice"),
        (" FR bnd y", " LO bnd x 4", "line 25: column 'x' can take no value"),
        (" FR bnd y", " LO bnd y 1e30", "line 25: column 'y' can take no value"),
        (" FR bnd y", " XX bnd y 1", "line 25: expected a bound's type"),
        (" FR bnd y", " UP bnd y", "line 25: 'y' is not a number"),
        (" tie 2", " tie 1e30", "line 19: row 'tie' can take no value"),
        (" y tie 1", " y tie", "line 14: expected a column's name"),
        (" y tie 1", " y tie NaN", "line 14: 'NaN' is not a number"),
        (" y tie 1", " y tie 1,5", "line 14: '1,5' is not a number; write decimals with a point"),
        (" y tie 1", " y tie 1e999", "line 14: the coefficient '1e999' is not finite"),
        ("gain -10", "gain inf", "line 18: the objective's constant is infinite"),
        ("ENDATA\n", "", "line 25: the file ends without ENDATA"),
        ("RANGES", "RHS", "line 20: RHS is given twice"),
        ("RANGES", "RANGE", "line 20: .* found 'RANGE'"),
        (" MAX", " UP", "line 4: OBJSENSE is 'UP'"),
        (" MAX\n", "", "line 4: expected the value of OBJSENSE"),
        ("NAME sample", "OBJNAME cap", "line 2: OBJNAME 'cap' is not declared as an N row"),
        ("ROWS", "ENDATA", "line 5: ENDATA needs a COLUMNS section"),
    ],
)
def test_faults_are_located(parse, old, new, message):
    with pytest.raises(InputError, match=f"faulty.mps, {message}"):
        parse(FREE.replace(old, new), "faulty.mps")


@pytest.mark.parametrize(
    ("once", "twice"),
    [
        ("RHS\n s r 5", "RHS\n s r 5\n s r 5.0"),
        ("RHS\n s r 5", "RHS\n s r 5 r 5e0"),
        ("RHS\n s r 5 obj 3", "RHS\n s obj 3\n s r 5 obj 3"),
        ("RANGES\n s r 2", "RANGES\n s r 2\n s r 2\n s r 2"),
        ("BOUNDS\n UP s x 4", "BOUNDS\n UP s x 4\n UP s x 4"),
        ("BOUNDS\n FR s x", "BOUNDS\n FR s x\n FR s x"),
    ],
)
def test_a_value_given_twice_counts_once(parse, once, twice):
    with pytest.warns(DlpWarning, match=r"line \d+: .* given twice, with the same value"):
        model = parse(mps(tail=twice))
    assert not differences(model, parse(mps(tail=once)))


@pytest.mark.parametrize(
    "tail",
    [
        "RHS\n s r 5 r 5\n s r 6",
        "RHS\n s obj 0\n s obj 1",
        "RANGES\n s r 2\n s r -2",
        "BOUNDS\n UP s x 4\n UP s x 5",
    ],
)
def test_two_different_values_are_refused(parse, tail):
    with pytest.raises(InputError, match=r"line 9: .* given twice"):
        parse(mps(tail=tail))


def test_a_fault_in_a_fixed_file_is_not_blamed_on_its_spaces(parse):
    with pytest.raises(InputError, match="line 13: row 'toe' is not declared"):
        parse(FIXED.replace("y         tie", "y         toe"))


@pytest.mark.parametrize(
    "text",
    [
        mps(tail="QUADOBJ\n x y 1"),
        mps(tail="QMATRIX\n x y 1"),
        mps(tail="QSECTION r\n x x 1"),
        mps(tail="QCMATRIX r\n x x 1"),
        mps(tail="CSECTION k 0.0 QUAD\n x"),
        mps(tail="SOS\n S1 SOS s 1\n x 1"),
        mps(tail="INDICATORS\n IF r x 1"),
        mps(tail="BOUNDS\n SC b x 4"),
        mps(columns=" S1 s 'MARKER' 'SOSORG'\n x r 1"),
        mps() + "NAME q\nQUADOBJ\n x y 1\nENDATA",
    ],
)
def test_more_than_an_lp(parse, text):
    with pytest.raises(InputError, match=r"line \d+: the model is not a linear program"):
        parse(text)
