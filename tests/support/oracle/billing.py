"""The monthly run: what is owed, less what this oracle itself remembers billing (docs/billing.md)."""

from collections import defaultdict
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import month_end, policy_year
from .coverage import line_of_successors
from .deductibles import deductible_owed, owed_by_claim
from .holds import Account, doubts, spread
from .modifiers import modifier
from .notices import retro_plan_of
from .retro import CannotTell, base_premium, group_owed, plan_owed
from .rosters import group_of, members, rosters


class Invoice(NamedTuple):
    number: int
    payer: str
    dated: date
    amount: Fraction


class Run(NamedTuple):
    amounts: dict  # by (payer, kind, originating policy, policy year)
    held: dict  # the reason, by account
    owed: dict  # by account, for those that are not held


class Biller:
    """Everything that one run leaves for the next."""

    def __init__(self):
        self.invoices = []
        self.billed = defaultdict(lambda: defaultdict(Fraction))  # by account, then by payer
        self.claims_billed = {}  # by account: the claims that it has billed anything for
        self.billed_in_group = {}  # by account
        self.fixed_ems = {}  # by (policy, year)

    def payers(self, account):
        return [payer for payer, amount in self.billed.get(account, {}).items() if amount]

    def run(self, facts, month, invoice_date):
        through = month_end(*map(int, month.split("-")))
        working = _Working(facts, through, self.fixed_ems)
        held = spread(facts, self, working.cannot_tell | doubts(facts, self, working.years, through))
        owed = {account: working.owed.get(account, 0) for account in {*working.owed, *self.billed} - set(held)}
        amounts = {}
        for account in sorted(owed):
            moves = self._moves(facts, account, owed[account], through)
            for payer, amount in moves.items():
                self.billed[account][payer] += amount
                amounts[payer, *account] = amount
            self._remember(facts, account, through, bool(moves))
            if account in working.computed_ems:
                self.fixed_ems.setdefault((account.policy_id, account.year), working.computed_ems[account])
        for payer in sorted({key[0] for key in amounts}):
            total = sum(amount for key, amount in amounts.items() if key[0] == payer)
            self.invoices.append(Invoice(len(self.invoices) + 1, payer, invoice_date, total))
        return Run(amounts, held, owed)

    def _moves(self, facts, account, owed, through):
        """4123-17-72(L), -73(S): the last successor pays. What a policy outside that line was billed is reversed."""
        line = line_of_successors(facts, account.policy_id, through)
        billed = self.billed.get(account, {})
        moves = {payer: -amount for payer, amount in billed.items() if payer not in line}
        moves[line[-1]] = owed - sum(amount for payer, amount in billed.items() if payer in line)
        return {payer: amount for payer, amount in moves.items() if amount}

    def _remember(self, facts, account, through, has_moved):
        kind, policy_id, year = account
        if kind == "deductible" and has_moved:
            by_claim = owed_by_claim(facts, policy_id, year, through) if policy_id in facts.policies else {}
            self.claims_billed[account] = {claim_id for claim_id, amount in by_claim.items() if amount}
        if kind == "group_retro":
            self.billed_in_group[account] = group_of(facts, policy_id, year)


class _Working:
    """What each account owes through a day, or why that cannot be told."""

    def __init__(self, facts, through, fixed_ems):
        self.facts, self.through, self.fixed_ems = facts, through, fixed_ems
        self.owed, self.cannot_tell, self.computed_ems = {}, {}, {}
        named = [event["data"]["policy_year"] for event in facts.sent if "policy_year" in event["data"]]
        injured = [policy_year("public", date.fromisoformat(report["injury_date"])) for report in facts.claims]
        self.years = range(min(named, default=through.year), max([through.year, *named, *injured]) + 1)
        for year in self.years:
            for policy_id in facts.policies:
                self._deductible(policy_id, year)
                self._retro_plan(policy_id, year)
            for group_id, roster in rosters(facts, year).items():
                for employer_type in ("private", "public"):
                    self._retro_group(members(facts, group_id, year, employer_type), roster.maximum_ratio, year)

    def _deductible(self, policy_id, year):
        account = Account("deductible", policy_id, year)
        if self.facts.known_from(policy_id) > self.through:
            self.cannot_tell[account] = "its history starts after the month"
        else:
            self.owed[account] = deductible_owed(self.facts, policy_id, year, self.through)

    def _retro_plan(self, policy_id, year):
        if not retro_plan_of(self.facts, policy_id, year, self.through):
            return
        account = Account("retro", policy_id, year)
        try:
            self.owed[account] = plan_owed(self.facts, policy_id, year, self.through, self._standard_premium("retro"))
        except CannotTell as reason:
            self.cannot_tell[account] = str(reason)

    def _retro_group(self, policy_ids, maximum_ratio, year):
        if not policy_ids or maximum_ratio is None:
            return
        standard_premium = self._standard_premium("group_retro")
        try:
            shares = group_owed(self.facts, policy_ids, maximum_ratio, year, self.through, standard_premium)
            self.owed |= {Account("group_retro", member, year): share for member, share in shares.items()}
        except CannotTell as reason:
            self.cannot_tell |= {Account("group_retro", member, year): str(reason) for member in policy_ids}

    def _standard_premium(self, kind):
        """4123-17-73(A)(11): what the employer was charged, so at the published EM, or else at the one first used."""

        def of(policy_id, year):
            base = base_premium(self.facts, policy_id, year, self.through)
            em = self.fixed_ems.get((policy_id, year)) or modifier(self.facts, policy_id, year, self.through).em
            if em is not None:
                self.computed_ems[Account(kind, policy_id, year)] = em
            if published := self.facts.last("em.published", policy_id=policy_id, policy_year=year):
                em = Fraction(published["em"])
            if em is None:
                raise CannotTell("the EM is unknown")
            return base * em

        return of
