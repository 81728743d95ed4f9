"""`dlp info`."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, residuals_line, summarise
from dlp.display.text import counted, row_kinds, tally
from dlp.errors import InputError, StoreError
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.support.sizes import format_bytes
from dlp.support.suffixes import SmpsFiles, is_model_file, smps_files

SUMMARY = "describe a store, a solution, a checkpoint or a model file"

Facts = dict[str, Any]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "path", metavar="PATH", help="a store's path or URL, or an MPS, LP or SMPS file"
    )
    parser.add_argument(
        "--plan", action="store_true", help="also say how a solve would go, and why"
    )
    flags.add_sample(parser)
    flags.add_resources(parser)
    flags.add_storage_options(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.storage import kind_of

    path = arguments.path.removeprefix("file://")
    if files := smps_files(path):
        facts = {"kind": "model", **_smps_facts(files, arguments)}
        summarise(facts, _problem_lines(facts), arguments.json)
        return ExitCode.SUCCESS
    if arguments.samples is not None or arguments.seed is not None:
        raise InputError(
            f"--samples and --seed are for SMPS files, but {path} is none; leave them out"
        )
    kind = "model" if is_model_file(path) else kind_of(path, arguments.storage_options)
    if kind in ("model", "problem"):
        facts = {"kind": kind, **_problem_facts(path, arguments)}
        summarise(facts, _problem_lines(facts), arguments.json)
    elif arguments.plan:
        raise InputError(f"--plan is for a problem, but {path} is a {kind}; leave it out")
    else:
        facts = {**_solution_facts(path, kind, arguments), "kind": kind}
        summarise(facts, _solution_lines(facts), arguments.json)
    return ExitCode.SUCCESS


def _smps_facts(files: SmpsFiles, arguments: Namespace) -> Facts:
    """Those of the extensive form too, unless that would need a sample and none is asked for."""
    from dlp.formats.smps.reader import SmpsModel

    model = SmpsModel.read(files, arguments.progress)
    core, obstacle = model.core.problem, model.obstacle()
    facts = {
        "name": core.name,
        "sense": "maximize" if core.maximize else "minimize",
        "offset": core.offset,
        "stored_bytes": model.stored_bytes,
        "periods": [{"rows": each.rows.size, "cols": each.columns.size} for each in model.periods],
        "random": len(model.random.slots.listed),
        "scenarios": model.scenarios if (model.scenarios or 0) <= sys.float_info.max else None,
        "samples": arguments.samples,
        "needs_samples": obstacle is not None,
    }
    if obstacle and arguments.samples is None and arguments.seed is None and not arguments.plan:
        return facts
    program = model.problem(arguments.samples, arguments.seed)
    return facts | _problem_facts(program, arguments, model.stored_bytes)


def _problem_facts(problem: Any, arguments: Namespace, size: int | None = None) -> Facts:
    from dlp.engine.memory import DRIVER_SYSTEMS
    from dlp.linalg.normal import expected_bytes
    from dlp.solver.census import after_census
    from dlp.solver.read_write import open_source
    from dlp.sources.by_rows import ByRows, as_kept, suits_rows
    from dlp.storage import RowStore, Store

    given = Options(**flags.keywords(arguments, "path", "plan", "samples", "seed"))
    with (
        after_census(problem, given) as options,
        open_source(problem, given.storage_options, given.memory_bytes, given.progress) as source,
    ):
        outline = source.outline
        if size is None:
            size = source.nbytes if isinstance(source, Store | RowStore) else _file_size(problem)
        blocks = as_kept(source).outline.extents
        tall = suits_rows(outline)
        order, terms = (outline.cols, outline.rows) if tall else (outline.rows, outline.merged_cols)
        expected = expected_bytes(order, terms, int(outline.nonzeros))
        return {
            "name": outline.name,
            "sense": "maximize" if outline.maximize else "minimize",
            "offset": outline.offset,
            "squares": outline.has_squares,
            "rows": outline.rows,
            "cols": outline.cols,
            "whole_columns": _whole_columns(source),
            "groups": 0 if outline.subproblems else outline.local_rows,
            "local_rows": outline.local_rows if outline.subproblems else 0,
            "local_nonzeros": sum(extent.local_nonzeros for extent in outline.extents),
            "subproblems": outline.subproblems,
            "linking_columns": outline.linking_columns,
            "nonzeros": int(outline.nonzeros),
            "row_kinds": row_kinds(outline.row_lower, outline.row_upper),
            "blocks": len(blocks),
            "by_rows": isinstance(source, ByRows),
            "stored_bytes": size,
            "memory_bytes": int(sum(extent.nbytes for extent in blocks)),
            "newton_order": order,
            "newton_bytes": (1 + DRIVER_SYSTEMS) * expected,
            "newton_sparse": expected != 8 * order**2,
            "fingerprint": source.fingerprint,
            **({"plan": _plan(source, options)} if arguments.plan else {}),
        }


def _whole_columns(source: Source) -> int:
    flags = map(source.integers, range(len(source.outline.extents)))
    return sum(int(each.sum()) for each in flags if each is not None)


def _plan(source: Source, options: Options) -> Facts:
    from dlp.solver.pipeline import default_plan

    return default_plan(source, options).described()


def _file_size(path: str) -> int:
    return os.path.getsize(os.path.expanduser(path))


def _problem_lines(facts: Facts) -> Iterator[str]:
    model = "SMPS model" if "periods" in facts else "model file"
    yield line("kind", model if facts["kind"] == "model" else "problem store")
    if facts["name"]:
        yield line("name", facts["name"])
    squares = " with squares" if facts.get("squares") else ""
    yield line("objective", f"{facts['sense']}{squares}, offset {facts['offset']:.12g}")
    if "periods" in facts:
        yield from _smps_lines(facts)
    if "rows" in facts:
        yield from _lp_lines(facts)


def _smps_lines(facts: Facts) -> Iterator[str]:
    from dlp.formats.smps.reader import count_in_words

    sizes = (f"{each['rows']:,} x {each['cols']:,}" for each in facts["periods"])
    yield line("periods", f"{len(facts['periods'])}, of {', '.join(sizes)}")
    yield line("random", counted(facts["random"], "number"))
    scenarios = "countless" if facts["scenarios"] is None else count_in_words(facts["scenarios"])
    if facts["samples"] is not None:
        scenarios += f", sampled {counted(facts['samples'], 'time')}"
    elif facts["needs_samples"]:
        scenarios += ", too many to list; give --samples N"
    yield line("scenarios", scenarios)


def _lp_lines(facts: Facts) -> Iterator[str]:
    rows, cols, nonzeros = facts["rows"], facts["cols"], facts["nonzeros"]
    stored, loaded = format_bytes(facts["stored_bytes"]), format_bytes(facts["memory_bytes"])
    yield _shape_line(facts)
    if facts["whole_columns"]:
        yield line("whole", counted(facts["whole_columns"], "column"))
    if facts["subproblems"]:
        linking = facts["linking_columns"]
        tie = f", tied by {counted(linking, 'linking column')}" if linking else ""
        entries = counted(facts["local_nonzeros"], "nonzero")
        yield line("local", f"{counted(facts['subproblems'], 'subproblem')} with {entries}{tie}")
    yield line("nonzeros", f"{nonzeros:,} (density {nonzeros / max(1, rows * cols):.3g})")
    yield line("rows", tally(facts["row_kinds"]))
    yield line("blocks", f"{facts['blocks']:,}{', of rows' if facts['by_rows'] else ''}")
    yield line("size", f"{stored} stored, {loaded} in memory")
    order = facts["newton_order"]
    system = f"the {order:,} x {order:,} system{'' if order == rows else ' of the dual'}"
    held = "sparse, and more if its factor fills" if facts["newton_sparse"] else "if it is dense"
    if not facts["linking_columns"]:  # whose method forms no such system
        yield line("newton", f"{format_bytes(facts['newton_bytes'])} for {system}, {held}")
    if "plan" in facts:
        from dlp.solver.plan import in_words

        yield from (line(choice, words) for choice, words in in_words(facts["plan"]).items())


def _solution_facts(path: str, kind: str, arguments: Namespace) -> Facts:
    from dlp.storage import Checkpoint, open_solution

    if kind == "solution":
        solution = open_solution(path, arguments.storage_options)
    elif latest := next(Checkpoint(path, arguments.storage_options).saves(), None):
        solution = latest.solution
    else:
        raise StoreError(f"{path} is a checkpoint with no complete save; wait, or solve again")
    rays = {"rows": solution.row_ray, "columns": solution.column_ray}
    local = 0 if solution.local_duals is None else solution.local_duals.size
    return {
        **solution.summary,
        "status": solution.status,
        "objective": solution.objective,
        "rows": solution.y.size,
        "cols": solution.x.size,
        "groups": 0 if solution.subproblems else local,
        "local_rows": local if solution.subproblems else 0,
        "ray": next((over for over, ray in rays.items() if ray is not None), None),
        "fingerprint": solution.fingerprint,
    }


def _solution_lines(facts: Facts) -> Iterator[str]:
    """The summary is free-form: another program may have written it, with other entries."""
    yield line("kind", f"{facts['kind']}, as written and not checked")
    yield line("status", facts["status"])
    yield line("objective", f"{facts['objective']:.12g}")
    yield _shape_line(facts)
    residuals = facts.get("residuals")
    if isinstance(residuals, dict) and all(isinstance(size, float) for size in residuals.values()):
        yield residuals_line(residuals)
    if facts["ray"]:
        yield line("ray", f"over {facts['ray']}")
    if isinstance(bound := facts.get("bound"), float) and facts["status"] != "optimal":
        yield line("bound", f"{bound:.12g}")
    for key in ("message", "method", "iterations", "passes", "seconds", "tol"):
        if (value := facts.get(key)) is not None:
            yield line(key, f"{value:.3g}" if isinstance(value, float) else value)


def _shape_line(facts: Facts) -> str:
    groups = f", {facts['groups']:,} groups" if facts["groups"] else ""
    local = f", {facts['local_rows']:,} local rows" if facts.get("local_rows") else ""
    return line("shape", f"{facts['rows']:,} rows x {facts['cols']:,} columns{groups}{local}")
