"""What becomes of a flag that is given twice. The same value twice is harmless.

Of two different values, argparse would keep the last without a word. Here that is an error, unless
the flag is a known setting, so a new flag is safe until someone decides otherwise.
"""

import warnings
from argparse import Action, ArgumentParser, Namespace
from typing import Any, NoReturn

from dlp.errors import DlpWarning, InputError

SETTINGS = frozenset(
    {"--method", "--beta", "--set", "--tol", "--time-limit", "--max-iter", "--warm-start"}
    | {"--threads", "--workers", "--scheduler", "--memory-limit", "--scratch", "--blocks"}
    | {"--output", "--report", "--checkpoint", "--storage-option", "--encoding", "--decimal"}
    | {"--methods", "--repeats", "--seed", "--rows", "--cols", "--groups", "--density"}
    | {"--gamma", "--theta", "--support", "--at-upper", "--inequalities", "--active", "--k", "--m"}
    | {"--family-option", "--expect", "--wait", "--gap"}
    | {"--save-run", "--save-model", "--plot", "--points"}
)
"""Flags that state no rule or goal of the user's problem. A script may append one to override its
own default, so the last value counts, with a warning."""

_ONE_OBJECTIVE = "there is one objective, so add up the columns, or bound one with --limit"
_REMEDIES = {
    "--group": "keep one, and state the other rule as a limit: --limit 'count(*) by COLUMN <= 1'",
    "--maximize": _ONE_OBJECTIVE,
    "--minimize": _ONE_OBJECTIVE,
}


class Uses:
    """The values that one command line gives to its flags, across all its subcommands."""

    def __init__(self) -> None:
        self._values: dict[tuple[str, str | None], list[Any]] = {}

    def note(self, action: Action, value: Any, key: str | None = None) -> None:
        """`key` is that of a KEY=VALUE."""
        values = self._values.setdefault((action.option_strings[-1], key), [])
        values[:] = [*(earlier for earlier in values if earlier != value), value]

    def check(self) -> None:
        """Refuse, or warn of, each flag that has several values."""
        repeated = {name: values for name, values in self._values.items() if len(values) > 1}
        for (flag, _), values in repeated.items():
            if flag not in SETTINGS:
                raise InputError(
                    f"{flag} is given more than once, as {' and '.join(map(_shown, values))}, "
                    f"but takes one value; {_REMEDIES.get(flag, 'keep one')}"
                )
        for (flag, key), values in repeated.items():
            name = flag if key is None else f"{flag} {key}"
            # A storage option may be a secret.
            used = "" if flag == "--storage-option" else f", {_shown(values[-1])},"
            message = f"{name} is given more than once; the last value{used} is used"
            warnings.warn(message, DlpWarning, stacklevel=2)


class Parser(ArgumentParser):
    """Notes every value of its flags in `uses`, which its subcommands must share."""

    def __init__(self, uses: Uses, **settings: Any) -> None:
        # A script that relied on an abbreviation would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        self.uses = uses
        for name in (None, "store"):
            self.register("action", name, _Store)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")

    def add_subparsers(self, **settings: Any) -> Any:
        def subparser(**own: Any) -> Parser:
            return Parser(self.uses, **own)

        return super().add_subparsers(**{"parser_class": subparser, **settings})


class _Store(Action):
    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None
    ) -> None:
        assert isinstance(parser, Parser)
        if self.option_strings:
            parser.uses.note(self, value)
        setattr(namespace, self.dest, value)


def _shown(value: Any) -> str:
    if isinstance(value, str) and "://" in value:
        from dlp.storage.redaction import redact_url

        value = redact_url(value)
    return repr(value)
