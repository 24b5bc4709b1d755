"""Runs that were pickled by earlier releases, brought up to today's fields."""

from typing import Any

import numpy as np

from cutplane._methods.candidates import Candidates
from cutplane._methods.grouping import Grouping
from cutplane._methods.intake import Intake
from cutplane._methods.model import CUT, PATIENCE
from cutplane._methods.record import Record
from cutplane._plain_data import restored
from cutplane._support.labels import AnswerAxes


def minimizer_of_any_version(state: dict[str, Any]) -> dict[str, Any]:
    fields = restored(state) if "version" in state else _from_version_1(state)
    if state.get("version", 1) <= 2:
        _from_version_2(fields)
    return fields


def _from_version_2(fields: dict[str, Any]) -> None:
    record, intake, whole_numbers = fields["_record"], fields["_intake"], fields["_whole_numbers"]
    strategies = [fields["_strategy"]]
    if whole_numbers is not None:
        del whole_numbers._asked
        whole_numbers._floors, whole_numbers._excluded, whole_numbers.unevaluated = {}, [], None
        strategies.append(whole_numbers._held)
    for strategy in strategies:
        if strategy is not None and strategy._centroid is not None:
            strategy._centroid.search.region._best = None
    for each in filter(None, (record, record.slice)):
        _rename(each, news="unprocessed_answers")
        each.refuted_owner = None
        # Its cuts had no numbers, and were all the objective's own. They now share the first.
        each.cut_origins = [(0, each.x)]
        each.model.table["number"][each.model.owners == CUT] = 0
    # The points of the calls that gave no plane were not kept.
    points = np.full((vars(intake).pop("_calls"), record.domain.dim), np.nan)
    points[record.calls] = record.objective.points
    intake.points, intake.culprit, intake._constraint_sizes = list(points), "", {}


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    fields, record, strategy = dict(old), old["_record"], old["_strategy"]
    _upgrade_record(record)
    _rename(strategy, _wage="_calls_per_halving")
    _rename(strategy._level, is_cramped="cuts_leave_no_interior")
    strategy._failed_steps, strategy._level._damping = 0, 0.0
    intake = Intake(record)
    vars(intake)["_calls"] = fields.pop("_calls")
    if count := record.model.components:  # it goes on with each in a group of its own
        intake._grouping = Grouping(np.arange(count), [count])
    axes = AnswerAxes(record.domain.body.names)
    return fields | {
        "_intake": intake,
        "_axes": axes,
        "_whole_numbers": None,
        "_has_second_opinion": False,
    }


def _upgrade_record(record: Record) -> None:
    _rename(record, lessons="news", _stated_error="stated_error")
    record.known, record.slice, record.integers, record.is_proved = {}, None, None, True
    record._pending, record._pending_rows, record._candidates = [], [], Candidates(None)
    for x, ceiling in zip(record.objective.points, vars(record).pop("_ceilings"), strict=True):
        record._candidates.add(x, float(ceiling), is_trusted=True)
    del vars(record)["_best"]
    record.model.idle_after = PATIENCE


def _rename(owner: object, **new_names: str) -> None:
    for old, new in new_names.items():
        setattr(owner, new, vars(owner).pop(old))
