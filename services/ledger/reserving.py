"""The part of `Ledger` about triangles, reserves and studies."""

import time
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from compledger.events.errors import NotFound, Refused, UsageError
from compledger.events.fields import format_instant
from compledger.events.own import StudySaved
from compledger.journal import entries
from compledger.journal.sql import storable
from compledger.projections.reports.reserving import claim_projections, reserves
from compledger.projections.reports.reserving.claim_projections import LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import DevelopmentFactor, Reserve, TriangleCell
from compledger.projections.reports.reserving.study import Backtest, Study, backtests, between, make_study
from compledger.projections.reports.reserving.triangles import WHOLE_BOOK, Detail, Segment, read_triangle
from compledger.rules.reserving.assumptions import Assumptions, Method
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import Measure, Triangle
from compledger.services.files.mortality import read_mortality
from compledger.services.ledger.base import AsOf, KnownAt, LedgerBase, checked_choice
from compledger.services.operations.intake import FileName

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = Assumptions()
# A part of this ledger's book, or a triangle from elsewhere.
Source = Segment | Triangle
_DEVELOPED = {"paid": "paid", "incurred": "incurred", "reported-count": "reported"}


@dataclass(frozen=True)
class SavedStudy:
    number: int
    name: str
    as_of: date | None
    about: str
    saved_at: str
    saved_by: str


def date_or_number(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


class ReservingMethods(LedgerBase):
    def _triangle(self, of: Source, detail: Detail, as_of: AsOf, known_at: KnownAt = None) -> Triangle:
        if isinstance(of, Triangle):
            return of
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            return read_triangle(connection, day, of, detail)

    def triangle(
        self, measure: Measure = "paid", *, as_of: AsOf = None, known_at: KnownAt = None, of: Source = WHOLE_BOOK
    ) -> list[TriangleCell]:
        in_money = checked_choice(measure, Measure) in ("paid", "incurred", "paid-to-incurred")
        triangle = self._triangle(of, "losses" if in_money else "counts", as_of, known_at)
        cells = list(reserves.cells(triangle, measure))
        if cells and isinstance(of, Triangle) and all(cell.value is None for cell in cells):
            raise Refused(f"The triangle does not have the figures for {measure}")
        self._warn_all(triangle.warnings)
        if not all(cell.complete for cell in cells):
            self._warn("Some cells leave out policies whose history starts later. Those are marked as not complete.")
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
        if measure not in _DEVELOPED:
            raise UsageError(f"Factors are of {', '.join(_DEVELOPED)}, and not of {measure!r}")
        triangle = self._triangle(of, "counts" if measure == "reported-count" else "losses", as_of, known_at)
        return list(reserves.factors(Analysis(triangle, assumptions), _DEVELOPED[measure]))

    def reserves(
        self,
        method: Method = "paid-development",
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        of: Source = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
    ) -> list[Reserve]:
        used = [
            checked_choice(method, Method),
            *(one for some in assumptions.weights.values() for one in some if method == "selected"),
        ]
        on_counts = any(one.endswith(("severity", "sherman")) for one in used)
        on_payroll = any(one.endswith(("ferguson", "cod", "selected")) for one in used)
        detail: Detail = "all" if on_counts else "exposure" if on_payroll else "losses"
        analysis = Analysis(self._triangle(of, detail, as_of, known_at), assumptions)
        rows = reserves.reserves(analysis, method)
        self._warn_all(analysis.warnings)
        return rows

    def triangle_frame(self, measure: Measure = "paid", **options: Any) -> "pd.DataFrame":
        from compledger.services.output.frames import triangle_frame

        return triangle_frame(self.triangle(measure, **options))

    def reserves_frame(self, method: Method = "paid-development", **options: Any) -> "pd.DataFrame":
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
        """Every exhibit. `save_as` puts it in the journal under a name, with its triangle and its assumptions."""
        triangle = self._triangle(of, "all", as_of, known_at)
        study = make_study(triangle, assumptions)
        if save_as is not None:
            if not 0 < len(save_as.strip()) <= 200:
                raise UsageError("A study's name has 1 to 200 characters")
            inputs = {"triangle": to_jsonable_python(triangle), "assumptions": assumptions.model_dump(mode="json")}
            with self.database.write_views() as connection:
                study.number, study.name = len(entries.read_streams(connection, "study").rows) + 1, storable(save_as)
                saved = StudySaved(
                    number=study.number,
                    name=study.name,
                    saved_by=self.actor,
                    results=to_jsonable_python(study),
                    **inputs,
                )
                entries.append_own(
                    connection, [(f"study-{study.number}", saved)], self._origin("study"), time.time_ns()
                )
        return study

    def _saved(self, number: int | None = None) -> list[tuple[int, StudySaved]]:
        with self.database.read() as connection:
            events = entries.read_streams(connection, "study", None if number is None else [str(number)]).events()
        if number is not None and not events:
            raise NotFound(f"There is no study {number}. `compledger reserves studies` lists them")
        return sorted(
            ((e.time, e.data) for e in events if isinstance(e.data, StudySaved)), key=lambda pair: pair[1].number
        )

    def _inputs(self, number: int) -> tuple[Triangle, Assumptions]:
        [(_, saved)] = self._saved(number)
        return TypeAdapter(Triangle).validate_python(saved.triangle), Assumptions.of(saved.assumptions)

    def studies(self) -> list[SavedStudy]:
        return [
            SavedStudy(
                one.number,
                one.name,
                (day := one.results["as_of"]) and date.fromisoformat(day),
                one.results["about"],
                format_instant(at),
                one.saved_by,
            )
            for at, one in self._saved()
        ]

    def saved_study(self, number: int) -> Study:
        """Worked out again from what was saved. If any figure differs from the saved one, it is a warning."""
        [(_, saved)] = self._saved(number)
        study = make_study(*self._inputs(number))
        study.number, study.name = number, saved.name
        now = {one["name"]: one["rows"] for one in to_jsonable_python(study)["exhibits"]}
        if differing := [one["name"] for one in saved.results["exhibits"] if now.get(one["name"]) != one["rows"]]:
            study = TypeAdapter(Study).validate_python(saved.results)
            study.warnings.insert(
                0, f"These are the figures that were saved. This version works out others for {', '.join(differing)}."
            )
            study.reproduced = False
        else:
            study.reproduced = True
        return study

    def roll_forward(
        self,
        since: date | str | int,
        until: AsOf | int = None,
        *,
        of: Segment = WHOLE_BOOK,
        assumptions: Assumptions = DEFAULTS,
    ) -> Study:
        """Each end is a date, or the number of a saved study."""

        def end(when: AsOf | int) -> Analysis:
            return (
                Analysis(*self._inputs(when))
                if isinstance(when, int)
                else Analysis(self._triangle(of, "all", when), assumptions)
            )

        return between(end(since), end(until))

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
        """On Ohio's annuity table, which is at 4%, or on a file of mortality rates and a rate of interest."""
        if (mortality is None) != (rate is None) or not -1 < 2 * (rate or 0) < 2:
            raise UsageError("Give a mortality table and a rate such as 0.04 together. Ohio's table is at 4% alone")
        own = None if mortality is None or rate is None else (read_mortality(Path(mortality)), rate)
        with self._reading() as connection:
            return list(claim_projections.life_benefits(connection, self._day(as_of), own, whole_factors))

    def reimbursements(
        self, policy_id: str | None = None, *, as_of: AsOf = None, assumptions: Assumptions = DEFAULTS
    ) -> list[Reimbursement]:
        """What deductible employers will owe in the end, by policy year."""
        warnings: list[str] = []
        with self._reading() as connection:
            rows = list(
                claim_projections.reimbursements(connection, self._day(as_of), assumptions, policy_id, warnings)
            )
        self._warn_all(dict.fromkeys(warnings))
        return rows
