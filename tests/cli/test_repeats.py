import argparse
from pathlib import Path

import pytest

from dlp.cli.program import build_parser, parse
from dlp.errors import DlpWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::dlp.errors.DlpWarning")

STATE_THE_PROBLEM = {
    "--samples",
    "--maximize",
    "--minimize",
    "--group",
    "--at-least",
    "--at-most",
    "--project",
    "--family",
    "--table",
    "--vary",
}
ADD_UP = {"--limit": ("a <= 1", "b <= 2"), "--sweep": ("cols=1", "cols=2")}
ADD_UP |= dict.fromkeys(("--move", "--move-lower", "--move-upper"), ("a", "b=2"))
KEYED = {"--set", "--family-option", "--storage-option"}


def commands(parser, words=()):
    """Each command's shortest line, with the flags that may follow it."""
    actions = parser._actions
    flags = [a for a in actions if a.option_strings and a.dest not in ("help", "version", "solve")]
    for action in actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                yield from commands(own, (*words, name))
            return
    yield [*words, *("path" for a in actions if a.required and not a.option_strings)], flags


def lines():
    for words, flags in commands(build_parser()):
        for action in flags:
            needed = [each.option_strings[-1] for each in flags if each.required and each != action]
            if words[0] == "allocate" and action.dest not in ("maximize", "minimize"):
                needed.append("--maximize")
            yield [*words, *(f"{flag}=3" for flag in needed)], action
            if words[0] == "solve":
                yield ["generate", "golikov", "--rows=3", "--cols=3", "--solve"], action


def test_no_flag_of_any_command_drops_a_value_in_silence():
    seen = set()
    for line, action in lines():
        short, flag = action.option_strings[0], action.option_strings[-1]
        seen.add(flag)
        if action.nargs == 0:
            assert parse([*line, short, flag]) == parse([*line, flag])
            continue
        one, two = ADD_UP.get(flag, ("k=1", "k=2") if flag in KEYED else ("1", "2"))
        one, two = list(action.choices or (one, two))[:2]
        both = [*line, short, one, flag, two]
        if flag in ADD_UP:
            assert len(getattr(parse(both), action.dest)) == 2
            continue
        last = parse([*line, short, two, flag, two])
        if flag in STATE_THE_PROBLEM:
            refusal = f"^{flag} is given more than once, as .*{one}.*{two}"
            with pytest.raises(InputError, match=refusal):
                parse(both)
        else:
            with pytest.warns(DlpWarning, match=f"^{flag} (k )?is given more than once"):
                assert parse(both) == last
    assert seen > STATE_THE_PROBLEM | KEYED | {"--seed", "--threads", "--k"}


def test_a_second_group_is_refused_and_the_remedy_keeps_both_rules(cli):
    Path("t.csv").write_text("household,user,profit\nh,a,5\nh,b,4\ng,a,3\ng,c,1\n")
    line = "allocate t.csv --maximize profit --group household -q --json"
    assert "--limit 'count(*) by COLUMN <= 1'" in cli(f"{line} --group user").refusal
    assert cli(f"{line} --limit 'count(*) by user <= 1'").json["objective"] == pytest.approx(7)


def test_a_setting_goes_on_with_its_last_value(cli):
    ended = cli("solve factory.zarr -q --threads 2 --threads 1")
    assert ended.code == 0
    assert "warning: --threads is given more than once; the last value, 1, is used" in ended.err


def test_a_flag_on_both_sides_of_a_family_is_given_twice():
    family = ["golikov", "lp.zarr", "--rows=3", "--cols=9"]
    with pytest.warns(DlpWarning, match="--seed .* 2, is used"):
        assert parse(["generate", "--seed=1", *family, "--seed=2"]).seed == 2
    assert parse(["generate", *family, "--threads=1", "--solve", "--threads=2"]).solve.threads == 2


def test_different_keys_add_up():
    assert parse(["solve", "lp", "--set", "a=1", "--set", "b=2"]).parameters == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    "flag", ["--storage-option=key=secret{}", "--output=https://me:secret{}@host.invalid/lp"]
)
def test_the_warning_shows_no_secret(flag):
    with pytest.warns(DlpWarning) as caught:
        parse(["solve", "lp", flag.format(1), flag.format(2)])
    assert "secret" not in str(caught[0].message)
