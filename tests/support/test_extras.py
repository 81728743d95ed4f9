import pydoc
import sys

import pytest

import dlp
from dlp.support.extras import import_extra

NEEDS = {"CvxpySolver": "cvxpy", "PulpSolver": "pulp", "QuantileRegressor": "sklearn"}


@pytest.fixture
def base_install(monkeypatch):
    for library in NEEDS.values():
        monkeypatch.setitem(sys.modules, library, None)


@pytest.mark.usefixtures("base_install")
@pytest.mark.parametrize(("name", "extra"), NEEDS.items())
def test_a_missing_extra_is_named(name, extra):
    with pytest.raises(ImportError, match=rf"dlp\.{name} needs .*\[{extra}\]") as error:
        getattr(dlp, name)
    assert isinstance(error.value, dlp.DlpError)


@pytest.mark.usefixtures("base_install")
def test_a_star_import_and_help_need_no_extra():
    names = {}
    exec("from dlp import *", names)
    assert "linprog" in names
    assert "linprog" in pydoc.render_doc(dlp)


def test_what_is_installed_is_listed():
    assert set(NEEDS) <= set(dir(dlp))


def test_a_broken_library_shows_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("import its_own_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModuleNotFoundError, match="its_own_dependency"):
        import_extra("broken", "extra", "a feature")
