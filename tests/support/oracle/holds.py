"""The accounts that a run must leave as they are (docs/billing.md, "When the run cannot tell")."""

from typing import NamedTuple

from .arithmetic import NEVER, day, first_day, last_day
from .coverage import has_idle_succession, line_of_successors, placed_in, predecessors
from .deductibles import does_not_yield
from .notices import retro_plan_of
from .retro import carried_over, group_evaluations, plan_evaluations
from .rosters import group_of, groups_listing, is_in_billed_retro_group, rosters, was_filed_late

RETRO = ("retro", "group_retro")
KINDS = ("deductible", *RETRO)
MONEY_ON_A_CLAIM = ("payment.made", "reserve.changed", "claim.valued")
NOT_A_POLICYS_OWN = ("claim.", "roster.", "remittance.", "event.")


class Account(NamedTuple):
    kind: str
    policy_id: str
    year: int


def doubts(facts, biller, years, through):
    """The reason for each account that is held on its own account."""
    held = {}
    for account in list(biller.billed):
        if biller.payers(account) and (reason := _doubt_about_billed(facts, biller, account, through)):
            held[account] = reason
    for year in years:
        for policy_id in facts.policies:
            programs = programs_chosen(facts, policy_id, year, through)
            if len(programs) > 1:
                held |= {Account(kind, policy_id, year): "two programs" for kind in programs}
            if carried_over(facts, policy_id, year) and not set(programs) & set(RETRO):
                earlier = [Account(kind, one, year) for one in predecessors(facts, policy_id, NEVER) for kind in RETRO]
                accounts = [Account(kind, policy_id, year) for kind in KINDS] + earlier
                held |= dict.fromkeys(accounts, "retro was carried over for a year that has none")
            if _has_lost_claim(facts, policy_id, year):
                held |= {Account(kind, policy_id, year): "a claim is lost" for kind in programs if kind in RETRO}
        for group_id, roster in rosters(facts, year).items():
            if reason := _doubt_about_group(facts, biller, roster, year, through):
                held |= dict.fromkeys(_accounts_of_group(facts, biller, group_id, year), reason)
    return held


def spread(facts, biller, held):
    """A member holds its group. A held account with a billed balance holds the policy's others for that year."""
    held, waiting = dict(held), list(held)
    while waiting:
        account = waiting.pop()
        kind, policy_id, year = account
        others = [Account(other, policy_id, year) for other in KINDS] if biller.payers(account) else []
        if kind == "group_retro" and is_in_billed_retro_group(facts, policy_id, year):
            group_id = group_of(facts, policy_id, year)
            others += _accounts_of_group(facts, biller, group_id, year)
        for other in others:
            if other not in held:
                held[other] = "an account that it goes with is held"
                waiting.append(other)
    return held


def _accounts_of_group(facts, biller, group_id, year):
    """Those that it lists, and those that were billed in it and are now in no other."""
    listed = rosters(facts, year)[group_id].listed
    taken_off = [
        account
        for account, billed_in in biller.billed_in_group.items()
        if (billed_in, account.year) == (group_id, year) and biller.payers(account)
        if not is_in_billed_retro_group(facts, account.policy_id, year)
    ]
    return [Account("group_retro", policy_id, year) for policy_id in listed] + taken_off


def programs_chosen(facts, policy_id, year, through):
    """4123-17-72(M)(1), -74: those that stand for the year. No two of them may bill one injury."""
    chosen = {
        "deductible": does_not_yield(facts, policy_id, year),
        "retro": retro_plan_of(facts, policy_id, year, through),
        "group_retro": is_in_billed_retro_group(facts, policy_id, year),
    }
    return [kind for kind in KINDS if chosen[kind]]


def _doubt_about_billed(facts, biller, account, through):
    policy_id = account.policy_id
    if policy_id not in facts.policies and _has_events_of_its_own(facts, policy_id):
        return "its registration is retracted"
    if facts.known_from(policy_id) > through:
        return "its history starts after the month"
    if _last_evaluation_is_unknown(facts, account, through):
        return "it has been billed, and its history now starts after its last evaluation"
    if any(_is_lost(facts, claim_id) for claim_id in biller.claims_billed.get(account, ())):
        return "a claim that it billed is lost"
    if any(_is_cut_off(facts, policy_id, payer) for payer in biller.payers(account)):
        return "it was billed to a successor, and the succession has lost its effect"
    if any(_would_have_had(facts, account, other) for other in _with_lost_successions(facts)):
        return "it would have had a predecessor's injuries or payroll, and the succession has lost its effect"
    return None


def _last_evaluation_is_unknown(facts, account, through):
    kind, policy_id, year = account
    if policy_id not in facts.policies or kind not in programs_chosen(facts, policy_id, year, through):
        return False
    employer_type = facts.employer_type(policy_id)
    evaluations = {
        "retro": plan_evaluations(facts, employer_type, year),
        "group_retro": group_evaluations(employer_type, year),
    }
    due = [on for on in evaluations.get(kind, ()) if on <= through]
    return bool(due) and due[-1] < facts.known_from(policy_id)


def _has_events_of_its_own(facts, policy_id):
    own = [event for event in facts.standing if not event["type"].startswith(NOT_A_POLICYS_OWN)]
    return any(event["data"].get("policy_id") == policy_id for event in own)


def _is_cut_off(facts, predecessor, successor):
    """The line from one to the other now stops short, at a succession that is still stated but has no effect."""
    line = line_of_successors(facts, predecessor, NEVER)
    return successor not in line and has_idle_succession(facts, line[-1])


def _with_lost_successions(facts):
    """The policies whose stated succession has no effect, or whose registration is retracted."""
    once_registered = {one["policy_id"] for one in facts.ever_sent("policy.registered")}
    idle = [one for one in facts.policies if has_idle_succession(facts, one)]
    return idle + [one for one in once_registered - set(facts.policies) if _has_events_of_its_own(facts, one)]


def _would_have_had(facts, account, predecessor):
    """Whether some line of successions that was once stated gives the account any of a predecessor's days."""
    kind, policy_id, year = account
    since = min(_lines_to(facts, [predecessor], policy_id), default=None)
    if since is None or policy_id not in facts.policies:
        return False
    employer_type = facts.employer_type(policy_id)
    first, last = max(since, first_day(employer_type, year)), last_day(employer_type, year)
    spans = [(one["injury_date"],) * 2 for one in facts.every("claim.reported", policy_id=predecessor)]
    if kind in RETRO:
        spans += [
            (one["period_start"], one["period_end"]) for one in facts.every("payroll.reported", policy_id=predecessor)
        ]
    return any(max(day(start), first) <= min(day(end), last) for start, end in spans)


def _lines_to(facts, line, policy_id):
    """The day on which each such line reaches a policy. The successor that is now named to no effect never had any."""
    named_now = facts.last("policy.succeeded", policy_id=line[0]) if line[0] in facts.policies else None
    for link in facts.ever_sent("policy.succeeded", policy_id=line[-1]):
        successor, on = link["successor_id"], day(link["effective_on"])
        if successor in line or (len(line) == 1 and named_now and successor == named_now["successor_id"]):
            continue
        if successor == policy_id:
            yield on
        else:
            yield from (max(on, later) for later in _lines_to(facts, [*line, successor], policy_id))


def _is_lost(facts, claim_id):
    """Its money stands, but no report puts it under a registered policy."""
    report = facts.reports.get(claim_id)
    is_placed = report is not None and report["policy_id"] in facts.policies
    return not is_placed and any(facts.every(type_, claim_id=claim_id) for type_ in MONEY_ON_A_CLAIM)


def _has_lost_claim(facts, policy_id, year):
    reports = facts.ever_sent("claim.reported")
    return any(placed_in(facts, one) == (policy_id, year) and _is_lost(facts, one["claim_id"]) for one in reports)


def _doubt_about_group(facts, biller, roster, year, through):
    billed = [one for one in roster.listed if biller.payers(Account("group_retro", one, year))]
    if roster.maximum_ratio is None:
        if roster.filing.get("program") == "experience" or not roster.filings:
            return None
        if roster.has_dropped_its_terms:
            return "its roster was filed again without its program or its ratio"
        return "it has been billed, and has no ratio" if billed else None
    if any(len(groups_listing(facts, one, year)) > 1 for one in billed):
        return "a member that has been billed is on a second roster"
    others = [rosters(facts, year)[group] for one in roster.listed for group in groups_listing(facts, one, year)]
    if not was_filed_late(facts, roster, year) and any(was_filed_late(facts, other, year) for other in others):
        return "a member is on a second roster that was filed late"
    kinds = {facts.employer_type(one) for one in roster.listed if one in facts.policies}
    is_due = any(group_evaluations(kind, year)[0] <= through for kind in kinds)
    unregistered = [one for one in roster.listed if one not in facts.policies]
    if is_due and any(group_of(facts, one, year) for one in unregistered):
        return "a member is not registered"
    return None
