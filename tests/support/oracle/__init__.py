"""A second, slow reading of the rules, a day and a claim at a time. It imports nothing from the ledger.

It is written from Ohio's text and from docs/, never from the ledger's code, so that the two can disagree. Numbers such
as 72(K) are paragraphs of chapter 4123-17 of the Ohio Administrative Code.

    what stands      facts, plans, claims, payroll, coverage, rosters, notices, conditions
    the EM           experience, groups, cap, one_claim, modifiers
    premium          premium
    what is owed     deductibles, retro
    the monthly run  billing, holds, statements

It knows Ohio's formula and the bundled plans. It does not know the lines within an account, or the exceptions report.
"""

from .billing import Biller
from .facts import Facts as Oracle
from .plans import Plan

__all__ = ["Biller", "Oracle", "Plan"]
