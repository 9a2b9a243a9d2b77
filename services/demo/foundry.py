"""The employer whose story the demo follows: a foundry whose EM rises, and whose deductible reaches its stop-loss."""

from collections.abc import Iterator
from datetime import date, timedelta

from compledger.rules.dates import month_end, policy_year_of
from compledger.services.demo.written_events import WrittenEvent, written

FOUNDRY = "FOUNDRY"


def foundry(today: date, billed_months: list[str]) -> Iterator[WrittenEvent]:
    """The foundry's events. `billed_months` are the three that the demo bills."""
    yield from _policy(today)
    yield from _claims_in_experience(today)
    yield from _claims_under_deductible(billed_months)


def _policy(today: date) -> Iterator[WrittenEvent]:
    opened = date(today.year - 6, 1, 1)
    yield written(
        "policy.registered",
        opened,
        policy_id=FOUNDRY,
        name="Example Foundry",
        employer_type="private",
        effective_on=opened,
    )
    for year in range(opened.year, today.year):
        growth = 100_000 * (year - opened.year)
        yield written(
            "payroll.reported",
            date(year + 1, 1, 1),
            policy_id=FOUNDRY,
            period_start=date(year, 1, 1),
            period_end=date(year, 12, 31),
            lines=[{"class_code": "3632", "payroll": 4_000_000 + growth}, {"class_code": "8810", "payroll": 600_000}],
        )
    policy_year = policy_year_of(today, "private")
    yield written("em.published", date(today.year - 1, 12, 31), policy_id=FOUNDRY, policy_year=policy_year, em="0.74")


def _claim(claim_id: str, injured: date, payments: dict[date, str]) -> Iterator[WrittenEvent]:
    yield written(
        "claim.reported", injured, policy_id=FOUNDRY, claim_id=claim_id, injury_date=injured, kind="lost_time"
    )
    for number, (day, amount) in enumerate(payments.items(), 1):
        yield written(
            "payment.made",
            day,
            payment_id=str(number),
            paid_on=day,
            category="medical",
            amount=amount,
            claim_id=claim_id,
        )


def _claims_in_experience(today: date) -> Iterator[WrittenEvent]:
    injured = date(today.year - 3, 3, 14)
    yield from _claim("F-101", injured, {injured + timedelta(60): "2150.75"})
    injured = date(today.year - 2, 3, 14)
    yield from _claim("F-102", injured, {injured + timedelta(60): "31900.00"})

    # A serious injury that enters the coming year's EM, and grows past the maximum claim value.
    injured = date(today.year - 1, 2, 20)
    paid_after_days = {30: "14200.00", 110: "26500.00", 200: "38900.00", 290: "41300.00"}
    yield from _claim("F-103", injured, {injured + timedelta(days): paid for days, paid in paid_after_days.items()})


def _claims_under_deductible(billed_months: list[str]) -> Iterator[WrittenEvent]:
    """Four injuries under a 25,000 deductible, whose payments pass the 75,000 stop-loss in the last month billed."""
    first_pay_day, second_pay_day, third_pay_day = (month_end(month) - timedelta(5) for month in billed_months)
    injured = first_pay_day.replace(day=2)
    yield written(
        "deductible.elected",
        injured,
        policy_id=FOUNDRY,
        policy_year=policy_year_of(injured, "private"),
        per_claim="25000.00",
        stop_loss=True,
    )
    yield from _claim("F-201", injured, {first_pay_day: "9800.00", second_pay_day: "21450.00"})
    yield from _claim("F-202", injured, {first_pay_day: "1240.50", third_pay_day: "17300.00"})
    yield from _claim("F-203", injured, {second_pay_day: "26000.00"})
    yield from _claim("F-204", injured, {third_pay_day: "19750.00"})
    yield written(
        "remittance.received",
        second_pay_day,
        policy_id=FOUNDRY,
        remittance_id="check-1001",
        received_on=second_pay_day,
        amount="11040.50",
    )
    # A payment with a mistyped claim, so that there is an exception to look at.
    yield written(
        "payment.made",
        third_pay_day,
        claim_id="F-2O4",
        payment_id="2",
        paid_on=third_pay_day,
        category="medical",
        amount="310.00",
    )
