"""Projections that go claim by claim: benefits for life, and what deductible employers will still owe."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from sqlalchemy import Connection, select

from compledger.events.models import BenefitAwarded
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of, total
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.deductibles import Deductibles, deductibles
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.reserving.triangles import Segment, read_triangle
from compledger.rules.book.claim_value import STATUS_CODES
from compledger.rules.book.latest import latest_facts
from compledger.rules.dates import policy_year_start
from compledger.rules.money import cents, dollars, half_up, rounded
from compledger.rules.reserving import annuities
from compledger.rules.reserving.assumptions import Assumptions
from compledger.rules.reserving.methods import Analysis
from compledger.rules.words import some_of


@dataclass(frozen=True)
class LifeBenefit:
    """`difference` is the present value less the indemnity case reserve. Medical costs are in neither."""

    claim_id: str
    policy_id: str
    kind: str
    age: int | None
    benefit: Decimal | None
    frequency: str | None
    factor: Decimal | None
    present_value: Decimal | None
    case_reserve: Decimal
    difference: Decimal | None
    problem: str | None


def life_benefits(
    connection: Connection, as_of: date, mortality: tuple[Mapping[int, Decimal], Decimal] | None, whole_factors: bool
) -> Iterator[LifeBenefit]:
    """Of the permanent total and death claims that are open. `mortality` is a table and its rate of interest."""
    claim, movement = views.claims.c, views.movements.c
    query = (
        select(claim.claim_id, claim.policy_id, claim.kind, total(movement.outstanding_indemnity))
        .join(views.movements, movement.claim_id == claim.claim_id)
        .where(one_of(claim.kind, ("permanent_total", "death")), movement.day <= as_of, movement.known_from <= as_of)
        .group_by(claim.claim_id)
        .having(total(movement.status) == STATUS_CODES["open"])
    )
    for some in chunks(connection.execute(query.order_by(claim.claim_id)).all(), 500):
        kinds = {one.policy_id: one.employer_type for one in experience.policies(connection, {row[1] for row in some})}
        events = {
            key: found for key, found, _ in entries.read_streams(connection, "claim", [row[0] for row in some]).by_key()
        }
        for key, policy_id, kind, reserve in some:
            awards = [f for f in latest_facts(events[key]) if isinstance(f, BenefitAwarded) and f.effective_on <= as_of]
            if not (award := max(awards, key=lambda one: one.effective_on, default=None)):
                yield LifeBenefit(
                    key, policy_id, kind, None, None, None, None, None, dollars(reserve), None, "No benefit.awarded"
                )
                continue
            age, table = as_of.year - award.birth_year, annuities.table_for(kind, kinds[policy_id], award.disease)
            factor = (
                annuities.factor(*mortality, age, award.frequency)
                if mortality
                else annuities.ohio_factor(table, age, award.frequency)
            )
            factor = rounded(factor, 0) if whole_factors and factor is not None else factor
            value = None if factor is None else half_up(Fraction(factor) * cents(award.amount))
            figures = dollars(value), dollars(reserve), None if value is None else dollars(value - reserve)
            problem = None if value is not None else f"The table has no age {age}"
            yield LifeBenefit(key, policy_id, kind, age, award.amount, award.frequency, factor, *figures, problem)


@dataclass(frozen=True)
class Reimbursement:
    """`projected` is at ultimate and within the stop-loss, and `above_stop_loss` what the fund bears for that."""

    policy_year: int
    policies: int
    billed: Decimal
    owed_on_paid: Decimal
    owed_on_incurred: Decimal
    projected: Decimal
    still_to_bill: Decimal
    above_stop_loss: Decimal


def reimbursements(
    connection: Connection, as_of: date, assumptions: Assumptions, policy_id: str | None, warnings: list[str]
) -> Iterator[Reimbursement]:
    """Open claims grow as the book's average claim does, and more are reported as its counts develop."""
    analyses: dict[str, Analysis] = {}

    def growth(kind: str, year: int) -> tuple[Fraction, Fraction]:
        if kind not in analyses:
            segment = Segment.of({"period": "policy-year", "employer_type": kind})
            analyses[kind] = Analysis(read_triangle(connection, as_of, segment, "counts"), assumptions)
        start = policy_year_start(year, kind)
        age = 12 * (as_of.year - start.year) + as_of.month - start.month + 1
        losses, counts = (analyses[kind].pattern(name).to_ultimate(age) for name in ("incurred", "reported"))
        return (losses / counts, counts) if counts > 0 else (losses, Fraction(1))

    def figures(position: Deductibles, year: int, incurred: dict[str, tuple[int, bool]]) -> list[int]:
        assert position.policy is not None
        account, (size, number) = position.account(year), growth(position.policy.employer_type, year)
        known = {key: incurred[key] for key in account.net_paid if key in incurred}
        on_incurred = account._replace(net_paid={key: amount for key, (amount, _) in known.items()})
        grown = {
            key: max(half_up(amount * size), account.net_paid[key]) if is_open else amount
            for key, (amount, is_open) in known.items()
        }
        unlimited = max(half_up(account._replace(net_paid=grown).before_limit() * number), account.before_limit())
        projected = unlimited if account.limit is None else min(unlimited, account.limit)
        billed = sum(position.billed.get(year, {}).values())
        still = max(projected - account.carried_over, 0) - billed
        return [
            1,
            billed + account.carried_over,
            account.owed(),
            on_incurred.owed(),
            projected,
            still,
            unlimited - projected,
        ]

    sums: dict[int, list[int]] = defaultdict(lambda: [0] * 7)
    electing = connection.scalars(select(views.elections.c.policy_id).distinct()).all()
    unknown = []
    for keys in chunks(
        electing if policy_id is None else [experience.one_policy(connection, policy_id).policy_id], 500
    ):
        claims = loss_run(connection, as_of, Selection(keys))
        incurred = {
            one.claim_id: (cents(one.incurred), one.status == "open") for one in claims if one.incurred is not None
        }
        for key, position in deductibles(connection, keys, as_of, invoiced_by=as_of).items():
            if position.policy is None or position.unknown_on(as_of):
                unknown.append(key)
                continue
            for year in (
                one for one in position.years() if policy_year_start(one, position.policy.employer_type) <= as_of
            ):
                sums[year] = [a + b for a, b in zip(sums[year], figures(position, year, incurred), strict=True)]
    warnings += [text for one in analyses.values() for text in one.warnings]
    warnings += [f"The claims of {some_of(unknown)} are unknown on {as_of}, and are left out."] * bool(unknown)
    for year, (policies, *amounts) in sorted(sums.items()):
        yield Reimbursement(year, policies, *(dollars(amount) for amount in amounts))
