"""Stores what the processors find, for `compledger exceptions` to list."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection

from compledger.projections import views
from compledger.projections.processing.rows import FindingRow
from compledger.rules.findings import Finding


def replace_findings(
    connection: Connection, stream: str, keys: Iterable[str], findings_by_key: Mapping[str, list[Finding]]
) -> None:
    """Makes these all the findings of some keys of a stream. A key that is not in `findings_by_key` has none."""
    rows = [
        _finding_row(_owner(stream, key), number, finding)
        for key, findings in findings_by_key.items()
        for number, finding in enumerate(findings)
    ]
    views.replace_rows(connection, views.findings, [_owner(stream, key) for key in keys], rows)


def _owner(stream: str, key: str) -> str:
    return f"{stream}:{key}"


def _finding_row(owner: str, number: int, finding: Finding) -> FindingRow:
    return FindingRow(
        owner=owner,
        number=number,
        kind=str(finding.kind),
        message=finding.message,
        policy_id=finding.policy_id,
        claim_id=finding.claim_id,
        group_id=finding.group_id,
        policy_year=finding.policy_year,
        first_day=finding.first_day.toordinal(),
        until=finding.until.toordinal(),
    )
