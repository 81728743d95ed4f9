"""Diagonal quadratic objectives in MPS, QPS and LP files."""

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.errors import DlpWarning, InputError
from dlp.formats import read_model
from tests.formats.models import differences, gather, highs_with, read, read_with_highs

HEAD = "NAME q\nROWS\n N obj\n G r\nCOLUMNS\n x obj 1 r 1\n y r 1\n z r 1\nRHS\n rhs r 1\n"


def mps(tail):
    """The tail begins on line 11."""
    return f"{HEAD}{tail}\nENDATA\n"


def lp(objective, constraint="x + y + z >= 1", sense="Minimize"):
    return f"{sense}\n obj: {objective}\nSubject To\n {constraint}\nEnd\n"


@pytest.mark.parametrize(
    "tail",
    [
        "QUADOBJ\n x x 2\n z z 3",
        "qmatrix\n z z 3\n x x 2",
        "QSECTION obj\n x x 2 $ a comment\n z z 0.3D1",
        "QSECTION\n x x 2 y 0\n z y 0 z 3\n y y 0",
        "QUADOBJ\n x x 2\n z z 3\nBOUNDS\n UP b x 4",
        "BOUNDS\n UP b x 4\nENDATA\nNAME q\nQMATRIX\n x x 2\n z z 3",
    ],
)
def test_each_section_gives_the_diagonal(parse, tail):
    model = parse(mps(tail))
    assert (model.quadratic, model.c) == ([2, 0, 3], [1, 0, 0])
    assert model.upper == [4 if "UP" in tail else np.inf, np.inf, np.inf]


@pytest.mark.parametrize("text", [mps("QUADOBJ"), mps("QUADOBJ\n x x 0"), lp("x + [ ] / 2")])
def test_a_part_of_zeros_leaves_an_lp(parse, text):
    assert parse(text).quadratic is None


def test_fixed_names_may_hold_spaces(parse):
    text = (
        "NAME\nROWS\n N  obj\nCOLUMNS\n    my x      obj                  1\n"
        "QUADOBJ\n    my x      my x                 4\nENDATA\n"
    )
    assert parse(text).quadratic == [4]


def test_a_column_that_only_the_bounds_declare_may_have_a_square(parse):
    with pytest.warns(DlpWarning, match="line 12: column 'w' is not declared"):
        model = parse(mps("BOUNDS\n UP b w 4\nQUADOBJ\n w w 5"))
    assert (model.quadratic, model.upper[3]) == ([0, 0, 0, 5], 4)


@pytest.mark.parametrize(
    "objective",
    [
        "x + [ 2 x ^2 + 0 y ^2 + 3 z ^2 ] / 2",  # CPLEX and Gurobi
        "+1 x + [ +2 x * x +0 x * y +3 z * z ]/2",  # HiGHS
        "+1 x\n+0 y\n+ [\n+2 x ^ 2\n+3 z ^ 2\n] / 2",  # Pyomo
        "[2x^2+0y^2+3z*z]/2+x",
        "x + 0 y - [ - x ^ 2 - x * x - 3 * z * z] /2.0",
        "[ 3 x^2 - x^2 ] / 2 + x + 0 y + [ 3 z*z]/ 2",
    ],
)
def test_an_lp_files_part_is_halved(parse, objective):
    model = parse(lp(objective))
    assert (model.column_names, model.c, model.quadratic) == (list("xyz"), [1, 0, 0], [2, 0, 3])


def test_names_with_brackets_may_end_the_part(parse):
    model = parse(lp("[-x[1]^2-4x[2]*x[2]]/2", "x[1] + x[2] <= 1", "Maximize"))
    assert (model.column_names, model.quadratic) == (["x[1]", "x[2]"], [-1, -4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mps("QUADOBJ\n x x 2\n x z 1\n y z 1"), "line 13: .* product of 'x' and 'z'"),
        (mps("QMATRIX\n x x 2 y 1"), "line 12: .* product of 'x' and 'y'"),
        (mps("QUADOBJ\n x x 2\n y y -1"), "line 13: .* column 'y' .* -1; .* at least 0"),
        (mps("QUADOBJ\n y y 1\nOBJSENSE\n MAX"), "line 12: .* column 'y' .* at most 0"),
        (mps("QUADOBJ\n y y 1e999"), "line 12: .* column 'y' .* finite"),
        (mps("QUADOBJ\n y y nan"), "line 12: 'nan' is not a number"),
        (mps("QUADOBJ\n y y 1\n x x 1\n y y 1"), "line 14: .* column 'y' is given twice"),
        (mps("QUADOBJ\n x x 1\nQMATRIX\n y y 1"), "line 13: .* given twice"),
        (mps("QUADOBJ\n w w 1"), "line 12: column 'w' is not declared"),
        (mps("QUADOBJ\n x 1"), "line 12: expected a column's name"),
        (mps("QSECTION s\n x x 1"), "line 11: row 's' is not declared"),
        (
            mps("QSECTION obj\n x x 1\nQSECTION r\n y y 1"),
            r"\(QSECTION r\), beginning with 'y y 1'",
        ),
        (mps("QCMATRIX r\n y z 1"), r"line 11: .* \(QCMATRIX r\), beginning with 'y z 1'"),
        (mps("ENDATA\nNAME other\nROWS\nQUADOBJ\n x x 1"), "line 14: .* follow ENDATA"),
        (HEAD + "ENDATA\nQUADOBJ\n x x 1\n", "ends without ENDATA"),
        (lp("[ x^2 + y^2\n + 2 y * z + x * z ] / 2"), "line 3: .* product of 'y' and 'z'"),
        (lp("[x*y]/2"), "line 2: .* product of 'x' and 'y' "),
        (lp("[ x^2 - y^2 ] / 2"), "line 2: .* column 'y' .* at least 0"),
        (lp("[ x^2 ] / 2", sense="Maximize"), "line 2: .* column 'x' .* at most 0"),
        (lp("[ 1e308 x^2 + 1e308 x^2 ] / 2"), "line 2: .* column 'x' .* finite"),
        (lp("[ x^2 ]"), r"line 2: .* must end in \] / 2"),
        (lp("[ x^2 ] / 4"), r"line 2: .* must end in \] / 2"),
        (lp("[ x^2 + y^3 ] / 2"), "line 2: expected the exponent 2"),
        (lp("[ x^2 + y ] / 2"), "line 2: expected the rest of a square"),
        (lp("[ x^2 + y * y * y ] / 2"), r"line 2: expected \+, - or \]"),
        (lp("x + 2 y ^ 2"), r"line 2: .* within \[ ... \] / 2, beginning with 'y \^ 2'"),
        (lp("x", "x + [ 2 y * z ] <= 1"), r"line 4: .* constraints, beginning with 'y \* z'"),
        ("Minimize\n [ x ^ 2 +", "ends without End"),
    ],
)
def test_any_other_part_is_refused_by_name(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def wide(cols, maximize):
    random = np.random.default_rng(0)
    q = random.integers(0, 50, cols) / 4
    q[cols // 3 : cols // 2], q[cols // 2 :] = 0, np.minimum(q[cols // 2 :], 1)
    A = sparse.csc_array(random.integers(1, 9, (2, cols)).astype(float))
    c = random.integers(1, 9, cols)
    return dlp.Problem(c, A, 1, np.inf, 0, 3, maximize, 2, quadratic=-q if maximize else q)


@pytest.mark.parametrize("maximize", [False, True])
def test_highs_and_dlp_read_each_others_files(tmp_path, maximize):
    problem = wide(200, maximize)
    dlp.write(ours := tmp_path / "ours.mps", problem)
    expected = read_with_highs(ours)
    assert expected.quadratic == problem.quadratic.tolist()
    for name in ("theirs.mps", "theirs.lp"):
        highs_with(ours).writeModel(str(tmp_path / name))
        assert not differences(read(tmp_path / name), expected)


def test_a_qps_file_is_an_mps_file(tmp_path):
    problem = wide(20, maximize=False)
    dlp.write(path := tmp_path / "wide.QPS.gz", problem)
    assert path.is_file()
    assert dlp.read(path).quadratic.tolist() == problem.quadratic.tolist()


@pytest.mark.parametrize("name", ["large.mps", "large.lp"])
def test_squares_go_through_scratch_files(tmp_path, name):
    problem = wide(30_000, maximize=False)
    dlp.write(ours := tmp_path / "large.mps", problem, memory_limit="4MB")
    if name != ours.name:
        highs_with(ours).writeModel(str(tmp_path / name))
    with read_model(tmp_path / name, memory_limit="4MB") as model:
        assert not model.resident
        assert len(model.outline.extents) > 2
        assert gather(model).quadratic == problem.quadratic.tolist()


def test_the_core_of_an_smps_model_must_be_linear(save):
    save("TIME\nPERIODS\n x r ONE\nENDATA\n", "model.tim")
    save("STOCH\nENDATA\n", "model.sto")
    with pytest.raises(InputError, match="the core has a quadratic objective"):
        dlp.read(save(mps("QUADOBJ\n x x 1"), "model.cor"))
