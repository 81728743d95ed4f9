"""The examples of the README and the docs, and how tests run them.

The first line of a fenced block says what becomes of it:

    ```python             runs, with the variables that the page's earlier blocks left
    ```sh                 runs; each line is a `dlp` command, and must succeed
    ```text file=NAME     is saved under that name, for later blocks
    ```python no-run      is only parsed, like `sh no-run`: it needs a cluster, S3 or much time

A page runs from top to bottom in a folder that holds only `model.mps.gz`, the reader's own model.
Any other block, indented ones too, is text, but its `dlp` commands must still parse.
"""

import re
import shlex
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import dlp
from dlp.cli import main
from dlp.cli.flags import count
from tests.lps import FACTORY

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    str(path.relative_to(ROOT))
    for pattern in ("README.md", "cluster/*.md", "storage/*.md", "docs/*.md")
    for path in ROOT.glob(pattern)
)

MOST_COLUMNS = 20_000
"""A command's `--cols` is cut to this, so that a page may show a real size and still be quick."""

_BLOCK = re.compile(r"^```(?P<info>.*)\n(?P<fenced>(?s:.*?))^```$|(?:^    .*\n)+", re.MULTILINE)
_REMOTE = re.compile(r"://|--scheduler|Client\(\s*[\"']|client=[\"']")


@dataclass(frozen=True)
class Example:
    page: str
    line: int
    heading: str  # the last of the second level
    info: list[str]
    text: str

    @property
    def runs(self):
        return self.info in (["python"], ["sh"])

    def compiled(self):
        """With the page's own line numbers, for tracebacks."""
        return compile("\n" * self.line + self.text, ROOT / self.page, "exec")

    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    def dlp_arguments(self):
        """Of each `dlp` command, whatever else the block holds."""
        text = self.text.replace("\\\n", " ")
        for line in re.findall(r"""^ *(?:\w+=(?:"[^"]*"|\S*) +)*dlp +(.*)""", text, re.MULTILINE):
            words = shlex.split(line, comments=True)
            yield list(takewhile(lambda word: word not in ("&&", "|", ">"), words))


def examples(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    for block in _BLOCK.finditer(text):
        before = text[: block.start()]
        heading = ["", *re.findall(r"^## (.*)", before, re.MULTILINE)][-1]
        info = (block["info"] or "").split()
        yield Example(page, before.count("\n") + 1, heading, info, block["fenced"] or block[0])


def run(blocks):
    """Run these in the current folder, and return the variables that they leave."""
    for example in blocks:
        remote = example.runs and _REMOTE.search(example.text)
        assert not remote, f"{example.page}:{example.line} may reach another host; mark it no-run"
    dlp.write("model.mps.gz", FACTORY.problem)
    variables = {}
    for example in blocks:
        if example.info == ["python"]:
            exec(example.compiled(), variables)
        elif example.info == ["sh"]:
            for program, *arguments in example.commands():
                assert program == "dlp", f"{example.page}:{example.line} runs {program}"
                assert main(_smaller(arguments)) == 0, f"{example.page}: {shlex.join(arguments)}"
        elif example.info and example.info[-1].startswith("file="):
            Path(example.info[-1].removeprefix("file=")).write_text(example.text, encoding="utf-8")
    return variables


def _smaller(arguments):
    return [
        str(min(count(word), MOST_COLUMNS)) if flag == "--cols" else word
        for flag, word in zip(["", *arguments], arguments, strict=False)
    ]
