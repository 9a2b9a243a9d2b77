"""The EM of each draw of claims, by the plan's own formula and adjustments."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

import numpy as np

from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.forecasting.claim_draws import KnownClaims, NewClaims
from compledger.rules.experience.forecasting.claim_histories import MEDICAL_ONLY, Floats
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.plans.plan import Plan

_LOST_TIME = "lost_time"
# Keeps a modifier that is exactly half way between two hundredths from rounding down as a float.
_NUDGE = 1e-9


def ems_one_by_one(
    calculation: EmCalculation, experience: Experience, known: KnownClaims, new: NewClaims
) -> Iterator[Decimal | None]:
    """Rates each draw's own list of claims. It is slow, and the One Claim Program's conditions need it."""
    inputs = calculation.inputs
    assert inputs.plan is not None
    for draw, values in enumerate(known.incurred):
        losses = _revalued(experience.losses, known.losses, values)
        of_draw = new.of_draws(range(draw, draw + 1))
        for is_medical_only, incurred in zip(of_draw.is_medical_only, of_draw.incurred, strict=True):
            losses.append(_new_loss(MEDICAL_ONLY if is_medical_only else _LOST_TIME, int(incurred)))
        modification = modification_of(inputs.plan, Experience(experience.payroll, losses))
        yield _em(calculation._replace(inputs=inputs._replace(losses=losses)), modification)


def modifiers_at_once(
    plan: Plan, today: Modification, losses: Sequence[Loss], known: KnownClaims, new: NewClaims
) -> list[int]:
    """Each draw's modifier in hundredths, before any adjustment. `today` is that of `losses` as they now stand."""
    added = _added_by_known(plan, today, losses, known) + _added_by_new(plan, today, new, len(known.incurred))
    hundredths: list[int] = np.floor(_modifiers(today, added) * 100 + 0.5 + _NUDGE).astype(np.int64).tolist()
    return hundredths


def adjusted(calculation: EmCalculation, hundredths: Sequence[int]) -> list[Decimal | None]:
    """The EM of each modifier, after the cap or a group's factor. The One Claim Program needs the claims as well."""
    em_of = {each: _em(calculation, Modification(exact=Fraction(each, 100))) for each in set(hundredths)}
    return [em_of[each] for each in hundredths]


def _em(calculation: EmCalculation, modification: Modification) -> Decimal | None:
    if calculation.group:
        return calculation.in_group(calculation.group._replace(modification=modification)).em
    return calculation._replace(own=modification).in_group(None).em


def _new_loss(claim_kind: str, incurred: int) -> Loss:
    return Loss("", "", accident_id=None, injury_date=date.min, claim_kind=claim_kind, incurred=incurred)


def _revalued(losses: Sequence[Loss], moving: Sequence[Loss], values: Floats) -> list[Loss]:
    value_of = {loss.claim_id: int(value) for loss, value in zip(moving, values, strict=True)}
    return [loss._replace(incurred=value_of.get(loss.claim_id, loss.incurred)) for loss in losses]


def _counted_alone(plan: Plan, modification: Modification, claim_kind: str, incurred: Floats) -> Floats:
    """What claims of one kind count for, each by itself. The formula is asked only where its line bends."""
    points = sorted({0, *modification.claim_bends(plan), int(incurred.max(initial=0))})
    counted = [float(modification.counted(plan, [_new_loss(claim_kind, point)])) for point in points]
    return np.asarray(np.interp(incurred, points, counted), np.float64)


def _added_by_new(plan: Plan, today: Modification, new: NewClaims, draws: int) -> Floats:
    added = np.zeros(draws)
    for claim_kind, is_of_kind in ((MEDICAL_ONLY, new.is_medical_only), (_LOST_TIME, ~new.is_medical_only)):
        counted = _counted_alone(plan, today, claim_kind, new.incurred[is_of_kind])
        added += np.bincount(new.draw[is_of_kind], counted, minlength=draws)
    return added


def _added_by_known(plan: Plan, today: Modification, losses: Sequence[Loss], known: KnownClaims) -> Floats:
    added = np.zeros(len(known.incurred))
    places_alone = set(range(len(known.losses)))
    for accident, places in _limited_accidents(plan, today, losses, known):
        moving = [known.losses[place] for place in places]
        counted = [today.counted(plan, _revalued(accident, moving, values)) for values in known.incurred[:, places]]
        added += np.array(counted, np.float64) - float(today.counted(plan, accident))
        places_alone.difference_update(places)

    places_by_kind = defaultdict(list)
    for place in sorted(places_alone):
        places_by_kind[known.losses[place].claim_kind].append(place)
    for claim_kind, places in sorted(places_by_kind.items()):
        before = np.array([known.losses[place].incurred for place in places], np.float64)
        added += _counted_alone(plan, today, claim_kind, known.incurred[:, places]).sum(axis=1)
        added -= _counted_alone(plan, today, claim_kind, before).sum()
    return added


def _limited_accidents(
    plan: Plan, today: Modification, losses: Sequence[Loss], known: KnownClaims
) -> Iterator[tuple[list[Loss], list[int]]]:
    """Each accident that could reach its limit, with the places of those of its claims that move."""
    place_of = {loss.claim_id: place for place, loss in enumerate(known.losses)}
    by_accident = defaultdict(list)
    for loss in losses:
        if loss.accident_id is not None:
            by_accident[loss.policy_id, loss.accident_id].append(loss)
    for accident in by_accident.values():
        places = [place_of[loss.claim_id] for loss in accident if loss.claim_id in place_of]
        if not places:
            continue
        moving = [known.losses[place] for place in places]
        highest = np.maximum(known.incurred[:, places].max(axis=0), [loss.incurred for loss in moving])
        at_worst = _revalued(accident, moving, highest)
        apart = [loss._replace(accident_id=None) for loss in at_worst]
        if today.counted(plan, at_worst) != today.counted(plan, apart):
            yield accident, places


def _modifiers(today: Modification, added: Floats) -> Floats:
    """The unrounded modifiers with so much more counted. A modifier rises in a straight line, up to any maximum."""
    least = Fraction(added.min())
    lowest = today.without(-least)
    slope = today.without(-least - 1) - lowest
    highest = today.without(-Fraction(added.max()))
    return np.minimum(float(lowest) + float(slope) * (added - float(least)), float(highest))
