import re
import sys
from pathlib import Path

import dlp
from dlp.methods.generalized_newton import kernels as penalty

PAGE = Path(__file__).parents[1] / "docs/architecture.md"


def test_the_way_to_a_kernel_is_short_and_as_the_manual_has_it(tmp_path, monkeypatch):
    ways, kernel = [], penalty.project

    def spy(*args):
        frame, way = sys._getframe(1), []
        while frame.f_code.co_filename != __file__:
            way.insert(0, (frame.f_code.co_qualname, frame.f_code.co_filename))
            frame = frame.f_back
        ways.append(way)
        return kernel(*args)

    dlp.generate.golikov(tmp_path / "lp.zarr", rows=20, cols=50_000, density=0.2)
    monkeypatch.setattr(penalty, "project", spy)
    dlp.solve(tmp_path / "lp.zarr", threads=1)

    listed = re.findall(r"^\| `([\w.]+)` \| `([\w/]+\.py)` \|", PAGE.read_text(), re.MULTILINE)
    root = Path(dlp.__file__).parent
    taken = [(name, Path(file).relative_to(root).as_posix()) for name, file in ways[0]]
    assert len(listed) >= 5
    assert [call for call in taken if call in listed] == listed
    assert len(taken) < 20
