"""The part of `Ledger` about triangles, reserves and studies."""

import time
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from compledger.events.codes import Code
from compledger.events.errors import NotFound, Refused, UsageError
from compledger.events.fields import format_instant
from compledger.events.marks import AsProse
from compledger.events.notices import Notice
from compledger.events.own import StudySaved
from compledger.journal import entries
from compledger.journal.sql import storable
from compledger.projections.reports.reserving import claim_projections, reserves
from compledger.projections.reports.reserving.claim_projections import AnnuityBasis, LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import DevelopmentFactor, Reserve, TriangleCell
from compledger.projections.reports.reserving.studies import backtests, make_roll_forward, make_study
from compledger.projections.reports.reserving.study import Backtest, Study
from compledger.projections.reports.reserving.triangles import WHOLE_BOOK, Detail, Segment, read_triangle
from compledger.rules.reserving.assumptions import Assumptions, Method
from compledger.rules.reserving.method_traits import METHOD_TRAITS
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import MEASURE_TRAITS, Measure, Triangle
from compledger.services.files.mortality import read_mortality
from compledger.services.ledger.base import AsOf, KnownAt, LedgerBase, checked_choice
from compledger.services.operations.intake import FileName

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = Assumptions()
# A part of this ledger's book, or a triangle from elsewhere.
Source = Segment | Triangle

_LONGEST_NAME = 200
_FIGURE_BY_DEVELOPED_MEASURE = {
    measure: traits.developed_figure for measure, traits in MEASURE_TRAITS.items() if traits.developed_figure
}


@dataclass(frozen=True)
class SavedStudy:
    """A study in the journal, without its exhibits. `Ledger.saved_study(number)` gives those."""

    number: int
    name: AsProse[str]
    as_of: date | None
    about: str
    saved_at: str
    saved_by: str


class _Saving(NamedTuple):
    """A saved study's fact, and when it was saved, in nanoseconds."""

    saved: StudySaved
    moment: int


def date_or_number(text: str) -> str | int:
    """One end of a roll-forward, as typed: a saved study's number, or else a date that is still to be checked."""
    return int(text) if text.isdecimal() else text


class ReservingMethods(LedgerBase):
    """Reserving. Each method's `of` is a `Segment` of this book, or a `Triangle` from elsewhere, used as it is."""

    def triangle(
        self, measure: Measure = "paid", *, as_of: AsOf = None, known_at: KnownAt = None, of: Source = WHOLE_BOOK
    ) -> list[TriangleCell]:
        """Cumulative losses, counts or a diagnostic, with a cell for each origin and age."""
        checked_choice(measure, Measure)
        triangle = self._triangle(of, _detail_for_measure(measure), as_of, known_at)
        cells = list(reserves.cells(triangle, measure))
        if cells and isinstance(of, Triangle) and all(cell.value is None for cell in cells):
            raise Refused(f"The triangle does not have the figures for {measure}")
        self._warn_all(triangle.warnings)
        if not all(cell.complete for cell in cells):
            text = "Some cells leave out policies whose history starts later. Those are marked as not complete."
            self._warn(Notice(Code.HISTORY_STARTS_LATER, text))
        return cells

    def development_factors(
        self,
        measure: Measure = "paid",
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        of: Source = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
    ) -> list[DevelopmentFactor]:
        """The age-to-age factors of paid losses, incurred losses or reported claims."""
        if measure not in _FIGURE_BY_DEVELOPED_MEASURE:
            raise UsageError(f"Factors are of {', '.join(_FIGURE_BY_DEVELOPED_MEASURE)}, and not of {measure!r}")
        triangle = self._triangle(of, _detail_for_measure(measure), as_of, known_at)
        return list(reserves.factors(Analysis(triangle, assumptions), _FIGURE_BY_DEVELOPED_MEASURE[measure]))

    def reserves(
        self,
        method: Method = "paid-development",
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        of: Source = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
    ) -> list[Reserve]:
        """Each origin's ultimate losses, IBNR and unpaid, by one method. Mack's and the bootstrap add a range."""
        checked_choice(method, Method)
        triangle = self._triangle(of, _detail_for_method(method, assumptions), as_of, known_at)
        analysis = Analysis(triangle, assumptions)
        rows = reserves.reserves(analysis, method)
        self._warn_all(analysis.warnings)
        return rows

    def triangle_frame(self, measure: Measure = "paid", **options: Any) -> "pd.DataFrame":
        """`triangle` as a pandas frame, with origins down and ages across. It takes the same options."""
        from compledger.services.output.frames import triangle_frame

        return triangle_frame(self.triangle(measure, **options))

    def reserves_frame(self, method: Method = "paid-development", **options: Any) -> "pd.DataFrame":
        """`reserves` as a pandas frame, with a row for each origin. It takes the same options."""
        from compledger.services.output.frames import reserves_frame

        return reserves_frame(self.reserves(method, **options))

    def study(
        self,
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        of: Source = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
        save_as: str | None = None,
    ) -> Study:
        """A reserve study. `save_as` puts it in the journal under a name, with its triangle and its assumptions."""
        triangle = self._triangle(of, "all", as_of, known_at)
        study = make_study(triangle, assumptions)
        if save_as is not None:
            self._save_study(study, save_as, triangle, assumptions)
        return study

    def studies(self) -> list[SavedStudy]:
        """The saved studies, in order of number."""
        return [_listed(saving) for saving in self._savings()]

    def saved_study(self, number: int) -> Study:
        """A saved study, worked out again from what was saved.

        If any figure differs, the saved figures are given, with a warning and with `reproduced` false.
        """
        saved = self._saved(number)
        study = make_study(*_inputs_of(saved))
        study.number = number
        study.name = saved.name
        differing = _differing_exhibits(study, saved)
        if differing:
            study = TypeAdapter(Study).validate_python(saved.results)
            text = f"These are the figures that were saved. This version works out others for {', '.join(differing)}."
            study.warnings.insert(0, Notice(Code.STUDY_NOT_REPRODUCED, text))
        study.reproduced = not differing
        return study

    def roll_forward(
        self,
        since: date | str | int,
        until: AsOf | int = None,
        *,
        of: Segment = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
    ) -> Study:
        """Why unpaid losses moved, and actual against expected. Each end is a date, or the number of a saved study."""

        def analysis_at(end: AsOf | int) -> Analysis:
            if isinstance(end, int):
                return Analysis(*_inputs_of(self._saved(end)))
            return Analysis(self._triangle(of, "all", end), assumptions)

        return make_roll_forward(analysis_at(since), analysis_at(until))

    def backtest(
        self, diagonals: int = 3, *, as_of: AsOf = None, of: Source = WHOLE_BOOK, assumptions: Assumptions = DEFAULTS
    ) -> list[Backtest]:
        """How each method would have predicted the payments of the last diagonals."""
        if diagonals < 1:
            raise UsageError("Hold out at least one diagonal")
        rows, warnings = backtests(self._triangle(of, "all", as_of), assumptions, diagonals)
        self._warn_all(warnings)
        return rows

    def life_benefits(
        self,
        *,
        as_of: AsOf = None,
        mortality: FileName | None = None,
        rate: Decimal | None = None,
        whole_factors: bool = False,
    ) -> list[LifeBenefit]:
        """The present value of each open permanent total or death claim, beside its indemnity reserve.

        It is on Ohio's annuity table, which is at 4%, or on a file of mortality rates and a rate of interest.
        """
        basis = _annuity_basis(mortality, rate)
        with self._reading() as connection:
            return list(claim_projections.life_benefits(connection, self._day(as_of), basis, whole_factors))

    def reimbursements(
        self, policy_id: str | None = None, *, as_of: AsOf = None, assumptions: Assumptions = DEFAULTS
    ) -> list[Reimbursement]:
        """What deductible employers will owe in the end, by policy year."""
        with self._reading() as connection:
            rows, warnings = claim_projections.reimbursements(connection, self._day(as_of), assumptions, policy_id)
        self._warn_all(warnings)
        return rows

    def _triangle(self, of: Source, detail: Detail, as_of: AsOf, known_at: KnownAt = None) -> Triangle:
        if isinstance(of, Triangle):
            return of
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            return read_triangle(connection, day, of, detail)

    def _save_study(self, study: Study, name: str, triangle: Triangle, assumptions: Assumptions) -> None:
        """Gives a study its name and the next number, and puts it in the journal."""
        if not 0 < len(name.strip()) <= _LONGEST_NAME:
            raise UsageError(f"A study's name has 1 to {_LONGEST_NAME} characters")
        with self.database.write_views() as connection:
            study.number = len(entries.read_streams(connection, "study").rows) + 1
            study.name = storable(name)
            saved = StudySaved(
                number=study.number,
                name=study.name,
                saved_by=self.actor,
                triangle=to_jsonable_python(triangle),
                assumptions=assumptions.model_dump(mode="json"),
                results=to_jsonable_python(study),
            )
            event_id = f"study-{study.number}"
            entries.append_own(connection, [(event_id, saved)], self._origin("study"), time.time_ns())

    def _savings(self, numbers: list[str] | None = None) -> list[_Saving]:
        """The savings of these studies, or of all, in order of number."""
        with self.database.read() as connection:
            events = entries.read_streams(connection, "study", numbers).events()
        savings = [_Saving(event.data, event.time) for event in events if isinstance(event.data, StudySaved)]
        return sorted(savings, key=lambda saving: saving.saved.number)

    def _saved(self, number: int) -> StudySaved:
        savings = self._savings([str(number)])
        if not savings:
            raise NotFound(f"There is no study {number}. `compledger reserves studies` lists them")
        [saving] = savings
        return saving.saved


def _detail_for_measure(measure: Measure) -> Detail:
    return "counts" if MEASURE_TRAITS[measure].needs_counts else "losses"


def _detail_for_method(method: Method, assumptions: Assumptions) -> Detail:
    """The least that must be read for a method, and for a selection the methods in its weights."""
    traits = [METHOD_TRAITS[method]]
    if method == "selected":
        for weights in assumptions.weights.values():
            traits += [METHOD_TRAITS[weighted_method] for weighted_method in weights]
    if any(method_traits.needs_counts for method_traits in traits):
        return "all"
    if any(method_traits.needs_exposure for method_traits in traits):
        return "exposure"
    return "losses"


def _annuity_basis(mortality: FileName | None, rate: Decimal | None) -> AnnuityBasis | None:
    if mortality is None and rate is None:
        return None
    if mortality is None or rate is None or not Decimal("-0.5") < rate < 1:
        raise UsageError("Give a mortality table and a rate such as 0.04 together. Ohio's table is at 4% alone")
    return AnnuityBasis(read_mortality(Path(mortality)), rate)


def _listed(saving: _Saving) -> SavedStudy:
    saved = saving.saved
    as_of = saved.results["as_of"]
    return SavedStudy(
        number=saved.number,
        name=saved.name,
        as_of=date.fromisoformat(as_of) if as_of else None,
        about=saved.results["about"],
        saved_at=format_instant(saving.moment),
        saved_by=saved.saved_by,
    )


def _inputs_of(saved: StudySaved) -> tuple[Triangle, Assumptions]:
    return TypeAdapter(Triangle).validate_python(saved.triangle), Assumptions.of(saved.assumptions)


def _differing_exhibits(study: Study, saved: StudySaved) -> list[str]:
    """The names of the saved exhibits that a study does not have the same rows for, once they are JSON too."""
    rows_by_name = {exhibit.name: to_jsonable_python(exhibit.rows) for exhibit in study.exhibits}
    return [
        exhibit["name"] for exhibit in saved.results["exhibits"] if rows_by_name.get(exhibit["name"]) != exhibit["rows"]
    ]
