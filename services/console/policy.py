"""What all of a policy's pages share. Each page is in its subject's module, and has a tab in policy_tables.html."""

from typing import Annotated, Any

from fastapi import Depends, Request, Response

from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.services.console.pages import page
from compledger.services.console.tables import Table
from compledger.services.web.parameters import AsOf, CurrentCaller, OptionalYear, PolicyId


class ViewedPolicy:
    """The policy, year and date that a page is about. Templates know it as `viewed`.

    `years` are the policy year in force and the coming ones. `year` defaults to the last of them.
    """

    def __init__(
        self,
        request: Request,
        caller: CurrentCaller,
        policy_id: PolicyId,
        year: OptionalYear = None,
        as_of: AsOf = None,
    ) -> None:
        self.request = request
        self.caller = caller
        self.ledger = caller.ledger
        self.policy_id = policy_id
        self.policy = self.ledger.policy(policy_id)
        self.as_of = as_of or self.ledger.today
        self.years = self.ledger.current_years(self.policy.employer_type, as_of=self.as_of)
        self.year = year or max(self.years)

    def worksheet(self, year: int | None = None, what_if: WhatIf | None = None) -> Worksheet:
        return self.ledger.worksheet(self.policy_id, year or self.year, as_of=self.as_of, what_if=what_if)

    def page(self, template: str, *tables: Table, **context: Any) -> Response:
        return page(self.request, template, *tables, viewed=self, **context)


RequestedPolicy = Annotated[ViewedPolicy, Depends()]
