"""Runs that were pickled by c5b7595 or earlier, brought up to today's fields."""

from typing import Any

import numpy as np

from cutplane._methods.candidates import Candidates
from cutplane._methods.grouping import Grouping
from cutplane._methods.intake import Intake
from cutplane._methods.model import PATIENCE
from cutplane._methods.record import Record
from cutplane._support.labels import AnswerAxes


def minimizer_of_version_1(old: dict[str, Any]) -> dict[str, Any]:
    fields, record, strategy = dict(old), old["_record"], old["_strategy"]
    _upgrade_record(record)
    _rename(strategy, _wage="_calls_per_halving")
    _rename(strategy._level, is_cramped="cuts_leave_no_interior")
    strategy._failed_steps, strategy._level._damping = 0, 0.0
    intake = Intake(record)
    intake._calls = fields.pop("_calls")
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
