"""Giving a solve another plan than the one that it would make."""

from dataclasses import replace

from dlp.solver import pipeline, survey
from dlp.solver.planner import plan


def amend_plans(monkeypatch, sizes=None, **changes):
    """Solves now follow their usual plan with these changes, and these `sizes` in its sifting."""

    def amended(structure, request):
        usual = plan(structure, request)
        sifting = usual.sifting and replace(usual.sifting, **(sizes or {}))
        return replace(usual, **{"sifting": sifting, **changes})

    monkeypatch.setattr(pipeline, "plan", amended)


def overlook_subproblems(monkeypatch):
    """Surveys now find none among plain rows."""
    monkeypatch.setattr(survey, "may_have_subproblems", lambda *_: False)
