"""What holds for a file of either format: how it is saved, damaged or too large."""

import bz2
import gzip
import lzma
import warnings
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dlp.errors import DlpError, DlpWarning, InputError
from dlp.formats import is_model_file, read_model
from dlp.formats.report import MAX_MPS_LINE, MAX_NAME, MAX_ROWS
from tests.formats.models import differences
from tests.formats.samples import FIXED, FREE, LP, SAMPLE

each_sample = pytest.mark.parametrize("text", [FREE, FIXED, LP], ids=["free", "fixed", "lp"])
each_compression = pytest.mark.parametrize("module", [gzip, bz2, lzma])


@each_sample
@each_compression
def test_compression_is_told_from_the_content(parse, text, module):
    assert not differences(parse(module.compress(text.encode("utf-16")), "MODEL.MPS"), SAMPLE)


@each_compression
def test_damaged_compression(parse, module):
    packed = module.compress(FREE.encode())
    for damaged in (packed[:-5], packed[:40] + bytes(20) + packed[60:]):
        with pytest.raises(InputError, match="damaged or cut short"):
            parse(damaged)


@each_sample
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(parse, text, encoding):
    assert parse(text.replace("cap", "cäp").encode(encoding)).row_names == ["cäp", "span", "tie"]


def test_windows_1252(parse):
    assert parse(FREE.replace("cap", "€œ").encode("cp1252")).row_names[0] == "€œ"


@each_sample
@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "\r\n"), ("\n", "\r"), ("\n", " \t\n\n"), (" ", "\xa0"), ("-", "\u2212")],
)
def test_as_editors_leave_it(parse, text, old, new):
    assert not differences(parse("\n" + text.replace(old, new).rstrip()), SAMPLE)


@pytest.mark.parametrize("text", [FREE, LP], ids=["free", "lp"])
def test_tabs(parse, text):
    assert not differences(parse(text.replace(" ", "\t")), SAMPLE)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_line_numbers_with_any_line_ending(parse, ending):
    with pytest.raises(InputError, match="line 14:"):
        parse(FREE.replace("y tie", "y toe").replace("\n", ending))


@pytest.mark.parametrize("name", ["model.mps", "model.lp", "model.txt"])
@pytest.mark.parametrize("content", [b"", b" \n\n", b"a,b\n1,2\n", b"\x89PNG\r\n\0\0", b"* a\n"])
def test_not_a_model(parse, name, content):
    with pytest.raises(InputError, match=name):
        parse(content, name)


@each_sample
def test_cut_short_anywhere(parse, text):
    for size in range(0, len(text.rstrip()), 3):
        with pytest.raises(InputError):
            parse(text[:size])


def test_what_cannot_be_opened(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("model.mps", FREE)
    for name, cause in [("model.zip", "zip archive"), ("no.mps", "No such"), ("", "not a regular")]:
        with pytest.raises(InputError, match=cause):
            read_model(tmp_path / name)


def test_is_model_file(tmp_path, save):
    (tmp_path / "folder.mps").mkdir()
    assert is_model_file(save(FREE, "anything.zarr"))
    assert is_model_file(tmp_path / "absent.LP.Gz")
    assert not is_model_file(tmp_path / "folder.mps")
    assert not is_model_file(tmp_path / "absent.zarr")


@pytest.mark.parametrize("text", [FREE, LP], ids=["free", "lp"])
def test_limit_on_names(parse, text):
    name = "é" * MAX_NAME
    assert parse(text.replace("cap", name)).row_names[0] == name
    with pytest.raises(InputError, match=r"line \d: a name or number is longer than the limit"):
        parse(text.replace("cap", name + "e"))


def test_limit_on_mps_lines(parse):
    longest = "*" * MAX_MPS_LINE
    assert not differences(parse(FREE.replace("ROWS", f"{longest}\nROWS")), SAMPLE)
    with pytest.raises(InputError, match="line 5: the line is longer than the limit"):
        parse(FREE.replace("ROWS", f"{longest}*\nROWS"))


@pytest.mark.parametrize(
    ("head", "filler"), [("NAME ", "a"), ("min ", "a"), ("ROWS\n", " E r\n")], ids=str.strip
)
def test_a_limit_stops_the_reading(parse, head, filler):
    """The file's end is damaged, and that would be the complaint if it were reached."""
    packed = gzip.compress((head + filler * 3 * MAX_ROWS).encode(), compresslevel=1)
    with pytest.raises(InputError, match="the limit"):
        parse(packed[:-4])


def test_limit_on_rows_of_an_lp_file(parse, monkeypatch):
    monkeypatch.setattr("dlp.formats.lp.draft.MAX_ROWS", 2)
    with pytest.raises(InputError, match="line 7: there are more than"):
        parse(LP)


WORDS = sorted({*FREE.split(), *LP.split(), "'MARKER'", "'INTORG'", "BV", "OBJNAME", "Binary"})
WORDS += ["", " ", "\n", "\t", "$", "*", "nan", "inf", "-1e999", "1e308", "9" * 50, "[", "é", "\0"]
insertions = st.sampled_from(WORDS).map(str.encode) | st.binary(max_size=3)
edits = st.tuples(st.integers(0, 700), st.integers(0, 12), insertions)


@each_sample
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(edits=st.lists(edits, min_size=1, max_size=3))
def test_a_mutated_file_gives_a_model_or_an_error(parse, text, edits):
    content = text.encode()
    for position, removed, inserted in edits:
        position %= len(content)
        content = content[:position] + inserted + content[position + removed :]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DlpWarning)
        try:
            model = parse(content, "mutant")
        except DlpError as error:
            outcome_is_sound = "mutant" in str(error)
        else:
            outcome_is_sound = model.A.shape == (len(model.row_names), len(model.column_names))
    assert outcome_is_sound
