"""Warns of a loss run's claim ids that the ledger has under another policy, as when two administrators number alike."""

from collections.abc import Collection, Iterator

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal.sql import chunks, one_of
from compledger.projections import views
from compledger.rules.words import counted, some_of
from compledger.services.imports.report import ImportReport
from compledger.services.imports.staging import Staging


def warn_of_shared_ids(connection: Connection, staging: Staging, report: ImportReport) -> None:
    """Adds the warning to the report, if there is cause. The views must not have taken in the file yet."""
    shared = list(_shared_ids_in_words(connection, staging))
    if not shared:
        return
    first_step = "do not import this file" if report.dry_run else f"run `compledger import undo {report.number}`"
    sentence = (
        f"{counted(len(shared), 'claim id is', 'claim ids are')} already another policy's: {some_of(shared)}. "
        "One id is one claim, so the policy that is stated for the latest date takes it, and the other loses it. "
        f"If these are different claims, {first_step}, and make the ids distinct: a mapping can build claim_id "
        "from the policy and the claim's number."
    )
    report.warnings.append(Notice(Code.CLAIM_ID_SHARED, sentence))


def _shared_ids_in_words(connection: Connection, staging: Staging) -> Iterator[str]:
    in_file = staging.sql.execute("SELECT DISTINCT claim_id, policy_id FROM file_claims ORDER BY claim_id, policy_id")
    for claims in chunks(in_file, 2_000):
        policy_in_ledger = _policies_of_claims(connection, {claim_id for claim_id, _ in claims})
        for claim_id, policy_id in claims:
            holder = policy_in_ledger.get(claim_id, policy_id)
            if holder != policy_id:
                yield f"{claim_id} (policy {holder} in the ledger, {policy_id} in this file)"


def _policies_of_claims(connection: Connection, claim_ids: Collection[str]) -> dict[str, str]:
    """Each claim's policy. A claim that waits for its policy to be registered is only among the findings."""
    claim = views.claims.c
    finding = views.findings.c
    counting = select(claim.claim_id, claim.policy_id).where(one_of(claim.claim_id, claim_ids))
    waiting = select(finding.claim_id, finding.policy_id).where(
        one_of(finding.owner, [f"claim:{claim_id}" for claim_id in claim_ids]),
        finding.kind == Code.POLICY_NOT_REGISTERED.value,
    )
    return {row.claim_id: row.policy_id for query in (counting, waiting) for row in connection.execute(query)}
