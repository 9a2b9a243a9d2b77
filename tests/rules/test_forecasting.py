"""The parts of a range: its ends, claim frequency, late reports, growth, and the formula on many draws at once."""

from datetime import date
from fractions import Fraction

import numpy as np
import pytest

from compledger import bundled_plan
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ALWAYS
from compledger.rules.experience.forecasting.claim_draws import KnownClaims, NewClaims
from compledger.rules.experience.forecasting.claim_histories import ClaimHistories
from compledger.rules.experience.forecasting.drawn_ems import modifiers_at_once
from compledger.rules.experience.forecasting.em_range import EmRange, ThinHistory
from compledger.rules.experience.forecasting.emergence import Emergence, claim_sizes
from compledger.rules.experience.forecasting.exposure import equally_likely, yearly_changes
from compledger.rules.experience.forecasting.frequency import Frequency
from compledger.rules.experience.forecasting.growth import Growth, Likeness
from compledger.rules.experience.forecasting.sample import ClaimChange, Sample, SampledClaim
from compledger.rules.experience.forecasting.scoring import misses
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience, Loss
from tests.support.books import D

AS_OF = date(2012, 12, 31)
YEAR_BEFORE = date(2011, 12, 31).toordinal()


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (dict.fromkeys(range(1, 101), 1), (51, 11, 90, 80)),
        # Nothing can be left out below, so the whole fifth comes off the top.
        ({84: 70, 85: 10, 90: 10, 120: 10}, (84, 84, 85, 80)),
        ({84: 75, 120: 25}, (84, 84, 120, 100)),
        ({90: 5, 91: 90, 92: 5}, (91, 91, 91, 90)),
        ({100: 100}, (100, 100, 100, 100)),
    ],
)
def test_a_range_leaves_out_as_near_a_fifth_as_ties_allow(times, expected):
    found = EmRange.of([D(hundredths) / 100 for hundredths, count in times.items() for _ in range(count)])
    assert tuple(figure * 100 for figure in found) == expected


def test_errors_are_summed_up_by_size_and_by_side():
    errors = [Fraction(hundredths, 100) for hundredths in (10, -2, -4, 0)]
    assert misses(errors) == (D("0.040"), D("0.010"), D("0.250"), D("0.500"))
    assert misses([]) == (None, None, None, None)


def test_frequency_finds_the_rate_and_the_spread_that_made_a_book():
    generator = np.random.default_rng(1)
    exposures = generator.lognormal(1, 1.2, 20_000)
    claims = generator.poisson(0.5 * exposures * generator.gamma(4, 1 / 4, len(exposures)))
    assert Frequency.fitted(claims.astype(float), exposures) == pytest.approx((0.5, 0.25), rel=0.06)


def test_an_employers_own_claims_move_its_rate():
    # The book's rate weighs as 4 claims on an exposure of 8. With 16 more on 8 more, the rate is 20 / 16.
    rates = Frequency(rate=0.5, variance=0.25).rates(16, 8, 20_000, np.random.default_rng(1))
    assert rates.mean() == pytest.approx(1.25, rel=0.01)


def histories(*lives, known_from=ALWAYS):
    """Each life is how many claims have it, their age on the year before's as-of date, and their later changes."""
    claims = []
    changes = []
    for count, age, *changes_after in lives:
        for _ in range(count):
            claim_id = f"C{len(claims):04d}"
            claims.append(SampledClaim(claim_id, "P", YEAR_BEFORE - age, "lost_time"))
            changes += [ClaimChange(claim_id, YEAR_BEFORE + days, *change) for days, *change in changes_after]
    policy = Policy("P", "P", "public", date(2000, 1, 1), known_from)
    return ClaimHistories(Sample(date(2006, 12, 31), AS_OF, [policy], {}, claims, changes))


def test_the_share_reported_is_by_age():
    claims = histories((1, 3, (0, 1, 500)), (3, 3, (9, 1, 500)), (9, 40, (0, 1, 500)), (1, 40, (9, 1, 500)))
    assert Emergence(claims).share_by(np.array([-1, 3, 20, 40, 60])).tolist() == [0, 0.25, 0.9, 0.9, 1]


def test_claims_grow_as_those_of_their_status_and_size_did():
    small_open = (40, 100, (0, 1, 1000), (50, 0, 2000))
    large_open = (40, 100, (0, 1, 9_000_000), (50, 0, -4_500_000))
    closed = (40, 100, (0, 2, 1000))
    claims = histories(small_open, large_open, closed)
    growth = Growth(claims, days=50)
    assert set(growth.factors(Likeness(is_open=True, size_band=0, age_band=0))) == {3}
    # No claim was this old, so the nearest in age serve.
    assert set(growth.factors(Likeness(is_open=True, size_band=3, age_band=4))) == {0.5}
    assert set(growth.factors(Likeness(is_open=False, size_band=3, age_band=0))) == {1}
    assert set(Growth(claims, days=49).factors(Likeness(is_open=True, size_band=0, age_band=0))) == {1}
    assert set(claim_sizes(claims, age_days=150).others) == {3000, 4_500_000, 1000}


def test_nothing_is_learned_from_before_a_history_starts_or_after_the_as_of_date():
    life = (100, 100, (0, 1, 1000))
    with pytest.raises(ThinHistory):
        Growth(histories(life, known_from=date(2012, 1, 1)), days=50)
    with pytest.raises(ThinHistory):
        Growth(histories(life), days=368)
    with pytest.raises(ThinHistory):
        claim_sizes(histories(life), age_days=467)


def test_payroll_changes_are_between_whole_reported_years():
    daily = np.repeat([5.0, 0.0, 10.0, 11.0, 22.0, 0.0], [365, 365, 365, 365, 365, 100])
    assert yearly_changes(daily) == pytest.approx([1.1, 2])
    assert equally_likely([1.1, 2]) == [1]
    assert equally_likely(list(range(101))) == pytest.approx([10, 30, 50, 70, 90])


@pytest.mark.parametrize("payroll", [300_000_000, 9_000_000_000])
@pytest.mark.parametrize("name", ["private", "split", "ncci", "california"])
def test_many_draws_at_once_give_what_the_formula_gives_for_each(name, payroll):
    plan = bundled_plan(f"illustrative-{name}")
    payrolls = {"2003": Fraction(payroll)}
    generator = np.random.default_rng(3)
    draws = 60

    def loss(number, claim_kind, incurred, accident_id=None):
        return Loss("P", f"C{number}", accident_id, AS_OF, claim_kind, int(incurred))

    def amounts(*shape):
        return np.rint(generator.lognormal(14, 2.5, shape))

    still = loss("still", "lost_time", 9_000_000, "fire")
    moving = [loss(number, "lost_time", 2_000_000, "fire") for number in range(4)]
    moving += [loss(4, "medical_only", 70_000), loss(5, "lost_time", 900_000, "fall"), loss(6, "death", 40_000_000)]
    known = KnownClaims(moving, amounts(draws, len(moving)))
    new = NewClaims(np.sort(generator.integers(draws, size=150)), generator.random(150) < 0.5, amounts(150))

    one_by_one = []
    for draw in range(draws):
        losses = [each._replace(incurred=int(value)) for each, value in zip(moving, known.incurred[draw], strict=True)]
        for place in np.flatnonzero(new.draw == draw):
            losses.append(loss("new", "medical_only" if new.is_medical_only[place] else "death", new.incurred[place]))
        one_by_one.append(modification_of(plan, Experience(payrolls, [still, *losses])).em * 100)
    today = modification_of(plan, Experience(payrolls, [still, *moving]))
    assert modifiers_at_once(plan, today, [still, *moving], known, new) == one_by_one
    assert len(set(one_by_one)) > 1
