"""The one list of codes that exceptions, objections, problems and warnings carry, each with its remedy."""

from enum import StrEnum
from typing import Self


class Code(StrEnum):
    """A cause that a person may have to act on, and what to do about it.

    Logic tests a code and never a sentence, so a sentence can be reworded freely. A released value must not change:
    views store it, and callers test it.
    """

    remedy: str

    # The default is for type checkers, which hold a look-up such as Code("set_aside") against this signature.
    def __new__(cls, value: str, remedy: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_ = value
        member.remedy = remedy
        return member

    # Exceptions: the kinds that `compledger exceptions` lists. An objection or a warning with the same cause shares
    # one.
    BILLING_HELD = (
        "billing_held",
        "Mend the cause that the message gives. The next billing run then bills or credits the difference.",
    )
    CARRIED_OVER_EXCEEDS_OWED = (
        "carried_over_exceeds_owed",
        "Check the former system's figure, and send it again if it is wrong. "
        "Send any claims that are missing. Otherwise refund the excess outside the ledger.",
    )
    CLAIM_NOT_REPORTED = (
        "claim_not_reported",
        "Send claim.reported for the claim. If its id was mistyped, retract the waiting events.",
    )
    CLAIM_WITHOUT_COVERAGE = (
        "claim_without_coverage",
        "Check the injury date and the policy. If a successor was the employer by then, send claim.reported again "
        "with its id. Until then the claim counts in this policy's experience.",
    )
    ELECTION_NOT_ALLOWED = (
        "election_not_allowed",
        "Send deductible.elected again for that year with terms that the plan allows, or load the plan for the year. "
        "The next bill corrects what was billed.",
    )
    INVOICE_LOST = (
        "invoice_lost",
        "It does not count as billed, so its amount is on another invoice or will be on the next. "
        "If the employer has it, say that it is void.",
    )
    INVOICE_NOT_ISSUED = (
        "invoice_not_issued",
        "Send remittance.received again with the same remittance_id and the right invoice number.",
    )
    MIXED_GROUP = "mixed_group", "Check each member's employer type, and file the roster again with one type only."
    NEGATIVE_PAID = (
        "negative_paid",
        "Look for an adjustment or a void with no payment behind it. Send the payment, or retract it.",
    )
    NOTICE_WITHOUT_EFFECT = (
        "notice_without_effect",
        "What stood before it still stands. If its date was mistyped, send it again with the right one. "
        "If not, retract it.",
    )
    ON_TWO_ROSTERS = (
        "on_two_rosters",
        "Ask the employer which group it chose, and send roster.member_removed for the other.",
    )
    PAYMENT_NOT_MADE = (
        "payment_not_made",
        "Send the payment.made that the void refers to. If its id was mistyped, retract the void.",
    )
    POLICY_NOT_REGISTERED = (
        "policy_not_registered",
        "Send policy.registered for the policy. If its id was mistyped, correct what names it.",
    )
    PROGRAM_CONFLICT = (
        "program_conflict",
        "Ask the employer which it keeps, and send program.left or another election for the other.",
    )
    PROGRAM_NOT_ALLOWED = "program_not_allowed", "Correct the fact that stands against it, or send program.left."
    RECOVERED_EXCEEDS_PAID = (
        "recovered_exceeds_paid",
        "Check the recovery's amount and claim, and whether payments are missing.",
    )
    REPLACED_BY_OTHER_SOURCE = (
        "replaced_by_other_source",
        "If they are two things that share an id, have one source retract its events for it and send it again under "
        "an id of its own, and for a claim its payments and reserves too. If they are one thing, have the source "
        "that should not stand retract its events for it.",
    )
    REPORTED_BEFORE_INJURY = (
        "reported_before_injury",
        "Send claim.reported again with the right dates and a later time.",
    )
    RETRACTED_EVENT_MISSING = (
        "retracted_event_missing",
        "Wait, if the event is on its way. If not, check the source and the event_id.",
    )
    RETRACTION_RETRACTED = "retraction_retracted", "Send the original fact again under a new id."
    SUCCESSION_WITHOUT_EFFECT = (
        "succession_without_effect",
        "Register the successor, or send policy.succeeded again with the right one.",
    )
    SET_ASIDE = (
        "set_aside",
        "Run `compledger verify` to rule out a damaged journal, install a fix, then run `compledger refresh`.",
    )

    # Rejected messages. The remedy of REJECTED_FIELD has a {field} placeholder, to be filled with `str.format`.
    REJECTED_CONFLICT = (
        "rejected_conflict",
        "The first event stands. If this one is the correction, send it under a new id with a later time.",
    )
    REJECTED_FOREIGN_FORMAT = (
        "rejected_foreign_format",
        "Have the producer serialize its events as JSON, and send this one again. It can keep its id.",
    )
    REJECTED_FIELD = (
        "rejected_field",
        "Correct {field} in the sending system, and send the event again. It can keep its id.",
    )
    REJECTED_UNREADABLE = "rejected_unreadable", "Send it again as one CloudEvent in UTF-8 JSON, within the size limit."
    REJECTED_IN_IMPORT = (
        "rejected_in_import",
        "Correct the file at that place, or say how to read it, and import it again.",
    )

    # Rating plans.
    PLAN_MISSING = "plan_missing", "Load a plan for that employer type and year with `compledger plan load`."
    PLAN_OF_EARLIER_YEAR = (
        "plan_of_earlier_year",
        "Load the year's own plan with `compledger plan load` once it is published. Its figures may differ.",
    )
    PLAN_ILLUSTRATIVE = (
        "plan_illustrative",
        "Do not quote these figures as Ohio's. Load the real rates with `compledger plan load`.",
    )
    PLAN_LACKS_CLASS_FIGURE = (
        "plan_lacks_class_figure",
        "Check the class code in the payroll. "
        "If it is right, add the figure to the plan's classes.csv or d_ratios.csv, and run `compledger plan load`.",
    )
    PLAN_LACKS_FIGURE = (
        "plan_lacks_figure",
        "Write the plan out with `compledger plan export`, add the missing figure, and run `compledger plan load`.",
    )

    # Payroll and claim history.
    PAYROLL_NOT_REPORTED = (
        "payroll_not_reported",
        "Send payroll.reported for the days that no report covers, or run `compledger import payroll`.",
    )
    PAYROLL_ESTIMATED = (
        "payroll_estimated",
        "The figure will move when payroll.reported arrives for the days that are estimated.",
    )
    PAYROLL_PARTLY_REPLACED = (
        "payroll_partly_replaced",
        "If an even spread is wrong for those days, send payroll.reported for exactly those days.",
    )
    HISTORY_STARTS_LATER = (
        "history_starts_later",
        "Figures from before a policy's history starts are unknown. "
        "Ask about a later date, or import an earlier valuation with `compledger import loss-run`.",
    )

    # Experience modifiers and premium.
    EXPERIENCE_PERIOD_OPEN = (
        "experience_period_open",
        "The EM will move as the rest of the period's payroll and claims arrive. "
        "`compledger forecast` allows for them.",
    )
    EM_PROJECTED = "em_projected", "The EM can move until its survey date, and the premium with it."
    CLAIMS_STILL_DEVELOPING = (
        "claims_still_developing",
        "Allow for the EM to rise as young claims develop and late ones are reported.",
    )
    EM_DIFFERS_FROM_PUBLISHED = (
        "em_differs_from_published",
        "Compare `compledger em POLICY` with the published worksheet. "
        "If the published EM was mistyped, send em.published again.",
    )
    POLICY_SUCCEEDED = (
        "policy_succeeded",
        "The experience counts with the successor, so look at its EM. "
        "If nobody took over, retract the policy.succeeded.",
    )
    POLICY_CANCELLED = (
        "policy_cancelled",
        "The policy has no coverage from that day. If it was not cancelled, retract the policy.cancelled.",
    )
    PREMIUM_INCOMPLETE = (
        "premium_incomplete",
        "Run `compledger premium POLICY` for that year to see what is missing, such as payroll or a figure of the "
        "plan.",
    )
    REBATE_NOT_INCLUDED = "rebate_not_included", "Allow for the safety council's rebate outside the ledger."
    AGGREGATE_LIMIT_NOT_PRICED = (
        "aggregate_limit_not_priced",
        "The plan's credits do not price an election's own aggregate limit. Allow for it outside the ledger.",
    )

    # Objections to any program.
    PROGRAM_NOT_OFFERED = (
        "program_not_offered",
        "Choose another program. "
        "If the fund does offer it, add it to the plan's programs.csv and run `compledger plan load`.",
    )
    DEADLINE_MISSED = (
        "deadline_missed",
        "Apply for a later policy year. "
        "If the date is wrong, send the enrolment, election or roster again with the right one.",
    )
    APPLIED_TOO_EARLY = (
        "applied_too_early",
        "Apply again once applications open, and send the enrolment or election again with that applied_on.",
    )
    NO_ACTIVE_COVERAGE = (
        "no_active_coverage",
        "The employer needs coverage on that day. "
        "If it had it, correct the coverage.lapsed, policy.cancelled or policy.succeeded that says otherwise.",
    )
    COVERAGE_LAPSED = (
        "coverage_lapsed",
        "If coverage was reinstated sooner, send coverage.lapsed again with reinstated_on. "
        "If not, apply for a later year.",
    )
    BALANCE_PAST_DUE = (
        "balance_past_due",
        "If the debt was settled in time or is disputed, send arrears.reported again with settled_on or disputed.",
    )
    REMOVED_FROM_PROGRAM = (
        "removed_from_program",
        "The fund's removal holds until it is reversed. If it was, retract the program.left.",
    )

    # Objections to a deductible, and to retrospective rating.
    DEDUCTIBLE_LEVEL_NOT_OFFERED = (
        "deductible_level_not_offered",
        "Choose one of the plan's deductible levels. `compledger compare POLICY` lists them.",
    )
    DEDUCTIBLE_TOO_LARGE = (
        "deductible_too_large",
        "Choose a lower deductible. `compledger compare POLICY` shows which levels the premium allows.",
    )
    STOP_LOSS_NEEDS_LARGE_DEDUCTIBLE = (
        "stop_loss_needs_large_deductible",
        "Choose a large deductible, or elect this one without the stop-loss.",
    )
    CREDIT_EXCEEDS_STOP_LOSS = (
        "credit_exceeds_stop_loss",
        "Ask the fund whether it allows the stop-loss, or elect the deductible without it.",
    )
    PREMIUM_BELOW_RETRO_MINIMUM = (
        "premium_below_retro_minimum",
        "Check that all payroll is reported. If it is, choose another program: `compledger compare POLICY` lists them.",
    )

    # Objections to the EM cap, and to the One Claim Program.
    EM_CAP_OPTED_OUT = (
        "em_cap_opted_out",
        "The EM is not capped that year. If the employer did not opt out, retract the program.left.",
    )
    EM_CAP_COMBINED_EXPERIENCE = (
        "em_cap_combined_experience",
        "An EM made from several policies' experience is not capped. "
        "If a succession is wrong, retract its policy.succeeded.",
    )
    ONE_CLAIM_NOT_FROM_GROUP = (
        "one_claim_not_from_group",
        "The program is for an employer that was in an experience group when it applied. "
        "If it was, send roster.member_added for that year.",
    )
    ONE_CLAIM_YEARS_USED = (
        "one_claim_years_used",
        "That claim has had all its years in the program. "
        "Choose another program: `compledger compare POLICY` lists them.",
    )
    ONE_CLAIM_NOT_RENEWED = (
        "one_claim_not_renewed",
        "The program does not renew by itself. Apply for each year, and send program.enrolled with the same claim_id.",
    )
    ONE_CLAIM_TOO_SOON = (
        "one_claim_too_soon",
        "Wait until the earlier claim's years in the program have run out before designating another.",
    )
    ONE_CLAIM_OUTSIDE_EXPERIENCE = (
        "one_claim_outside_experience",
        "The program needs a claim in the experience period. If there is one, send program.enrolled with its claim_id.",
    )
    ONE_CLAIM_NOT_NEW = (
        "one_claim_not_new",
        "A claim can join the program only in its first year in the experience period. "
        "If it did join then, send program.enrolled for that year too.",
    )
    ONE_CLAIM_NOT_SIGNIFICANT = (
        "one_claim_not_significant",
        "The claim must count for more than the limited expected losses. Check both with `compledger em POLICY`.",
    )
    ONE_CLAIM_OTHER_CLAIMS = (
        "one_claim_other_claims",
        "The other claims must be few, small and medical only. "
        "Check their kinds and amounts with `compledger claims POLICY`.",
    )

    # Groups and their rosters.
    NOT_ON_ROSTER = (
        "not_on_roster",
        "Have a sponsor list the employer. "
        "To price a group before that, run `compledger compare POLICY --group GROUP`.",
    )
    NOT_A_CURRENT_MEMBER = (
        "not_a_current_member",
        "This token sees only the group's current members. Ask the fund's staff about that policy.",
    )
    INDUSTRY_NOT_SIMILAR = (
        "industry_not_similar",
        "Check the employer's payroll classes. If they are right, take it off the roster with roster.member_removed.",
    )
    GROUP_TOO_FEW_MEMBERS = (
        "group_too_few_members",
        "Add eligible members, or clear the objections to those listed, and run `compledger check-roster` again.",
    )
    GROUP_PREMIUM_TOO_SMALL = (
        "group_premium_too_small",
        "Add eligible members, or report their missing payroll, and run `compledger check-roster` again.",
    )
    MAXIMUM_RATIO_NOT_OFFERED = (
        "maximum_ratio_not_offered",
        "Send roster.filed again with a maximum_ratio that the plan offers.",
    )
    MAXIMUM_RATIO_MISSING = "maximum_ratio_missing", "Send roster.filed again with the group's maximum_ratio."
    MEMBER_FIGURES_MISSING = (
        "member_figures_missing",
        "A member lacks payroll, claim history or a figure of the plan. "
        "The fund's staff can see which with `compledger premium` and `compledger retro`.",
    )

    # Forecasts.
    FORECAST_HISTORY_THIN = (
        "forecast_history_thin",
        "The book has too little history to show how claims grow. Import earlier loss runs, each with its own "
        "valuation date.",
    )
    RANGE_NOT_REBUILT = (
        "range_not_rebuilt",
        "For a range, give --as-of without --known-at. It then rests on what is known now.",
    )
    BACKTEST_INCOMPLETE = (
        "backtest_incomplete",
        "A backtest needs policy years whose EM is final, and the book as it was up to two years before that.",
    )

    # Comparisons and what-ifs.
    DEADLINES_PASSED = (
        "deadlines_passed",
        "Those options can no longer be chosen for that year. Compare a later year with --year.",
    )
    COSTS_NOT_DEVELOPED = (
        "costs_not_developed",
        "Allow for the latest years to cost more than is shown. "
        "A pattern needs claims that were valued at two year ends: import earlier loss runs, if there are any.",
    )
    COSTS_FROM_PAST_YEARS = (
        "costs_from_past_years",
        "Choose an option whose maximum cost the employer could bear, and not by its worst past year alone.",
    )
    GROUP_SHARE_ASSUMED = (
        "group_share_assumed",
        "Ask the sponsor for the group's own past results, and for how much of its premium has left it.",
    )
    GROUP_HISTORY_UNKNOWN = (
        "group_history_unknown",
        "Ask the sponsor or the fund what the group's members' past years would have cost.",
    )
    INVOICES_OVERDUE = (
        "invoices_overdue",
        "See `compledger statement POLICY`. If the invoices were paid, send remittance.received. "
        "If not, send arrears.reported, which closes the programs that the debt bars.",
    )
    STOP_LOSS_REACHED = (
        "stop_loss_reached",
        "Compare the options' worst past years and maximum costs, and not only their averages.",
    )
    NO_PAST_YEARS = (
        "no_past_years",
        "Allow for the claims that the employer would pay under a deductible or retrospective rating, or import "
        "earlier years with `compledger import loss-run`.",
    )
    CREDIT_NOT_INCLUDED = (
        "credit_not_included",
        "Run `compledger compare POLICY` to set a deductible's cost against its premium credit.",
    )
    CLAIMS_UNKNOWN_AT_AGE = (
        "claims_unknown_at_age",
        "Choose an --age that the year has reached, and that falls after those policies' history starts.",
    )

    # Billing.
    NOTHING_CARRIED_OVER = (
        "nothing_carried_over",
        "Send deductible.carried_over with what a former system billed. A figure of 0 confirms that it billed none.",
    )
    RETRO_NOT_CARRIED_OVER = (
        "retro_not_carried_over",
        "Send retro.carried_over with what a former system billed for that year, for the policy or for each member. "
        "A refund is negative, and 0 confirms that it billed nothing.",
    )
    RETRO_CARRIED_OVER_WITHOUT_PLAN = (
        "retro_carried_over_without_plan",
        "Send the year's program.enrolled or roster.filed. If the figure belongs to another policy or year, such as "
        "a predecessor's, retract it and send it for that one.",
    )
    RETRO_CLAIMS_MISSING = (
        "retro_claims_missing",
        "Send or import the year's claims. If there were none, send history.started for a member.",
    )
    RETRO_TERMS_DROPPED = (
        "retro_terms_dropped",
        'Send roster.filed again with "program": "retro" and the maximum_ratio. '
        'If it never was a retro group, send it with "program": "experience".',
    )
    TWO_PROGRAMS_FOR_ONE_INJURY = (
        "two_programs_for_one_injury",
        "Ask which program the employer was in. Then retract the other's election or enrolment, or take the policy "
        "off the retro roster. If a former system's deductible has been refunded, carry over 0 for it.",
    )
    INVARIANT_BROKEN = (
        "invariant_broken",
        "Run `compledger verify`, and `compledger rebuild` if it finds a view at fault. "
        "If the next run holds the year again, report a fault in compledger.",
    )
    BILLED_UNDER_EARLIER_RULES = (
        "billed_under_earlier_rules",
        "Its invoices stand. The first run under today's rules bills the difference, on lines that say so.",
    )
    MONTH_ALREADY_CLOSED = (
        "month_already_closed",
        "Nothing new was issued. What has changed since is billed or credited when the next month is closed.",
    )
    MONTH_NOT_ENDED = "month_not_ended", "Bill the month once its last day has passed. Until then it can be previewed."
    MESSAGES_REJECTED = (
        "messages_rejected",
        "Run `compledger rejected`, and have the senders correct those messages and send them again.",
    )
    INVOICE_NUMBERS_UNCHECKED = (
        "invoice_numbers_unchecked",
        "If the database was restored or has failed over since the last run, run `compledger recover` before billing.",
    )
    INVOICES_IN_OUTBOX = (
        "invoices_in_outbox",
        "Run `compledger worker` to publish them. Until then `compledger recover` could not take them back.",
    )
    INVOICES_NOT_IN_JOURNAL = "invoices_not_in_journal", "Run `compledger recover` before billing again."
    INVOICES_NOT_ON_TOPIC = "invoices_not_on_topic", "Run `compledger recover`, which publishes them again."
    RECOVERED_MONTH_SHORT = (
        "recovered_month_short",
        "Send again what came by HTTP, `compledger ingest`, `compledger import` or `compledger plan load` since the "
        "backup. If nothing was lost, send the fact that lowers the bill again, under a new id.",
    )
    RECOVERED_MONTH_NOT_VERIFIED = (
        "recovered_month_not_verified",
        "Its invoices stand as they were published. The next bill corrects any difference from what is owed.",
    )

    # Kafka.
    KAFKA_NOT_CONFIGURED = "kafka_not_configured", "If this ledger reads Kafka, set COMPLEDGER_KAFKA to its brokers."
    KAFKA_NOT_CHECKED = (
        "kafka_not_checked",
        "Mend the cause that the message gives, then check the topics with `compledger status` or `compledger verify`.",
    )
    TOPIC_MISSING = (
        "topic_missing",
        "Check COMPLEDGER_TOPIC_PREFIX, or create what is missing with `compledger topics`.",
    )
    TOPIC_PREFIX_DIFFERS = (
        "topic_prefix_differs",
        "Check COMPLEDGER_TOPIC_PREFIX. If the topics have moved, start a worker on the new ones first.",
    )
    TOPIC_NOT_AUTHORIZED = "topic_not_authorized", "Grant this Kafka user Read and DescribeConfigs in the topic's ACL."
    TOPIC_COMPACTED = "topic_compacted", "Set the topic's cleanup.policy to delete, then run `compledger verify`."
    CLEANUP_POLICY_UNCHECKED = (
        "cleanup_policy_unchecked",
        "Grant this Kafka user DescribeConfigs on the topic, or check by hand that its cleanup.policy is delete.",
    )
    TRANSACTION_OPEN = (
        "transaction_open",
        "Have the publisher commit or abort its transaction. The messages behind it are read after that.",
    )
    MESSAGES_LOST = (
        "messages_lost",
        "Have the publishers send those events again, then start `compledger worker` once with --accept-gap.",
    )
    TOPIC_RECREATED = (
        "topic_recreated",
        "Check that these are the right brokers. If they are, have the publishers send recent events again, then "
        "start `compledger worker` once with --accept-gap.",
    )
    MESSAGES_SKIPPED = "messages_skipped", "Run `compledger replay`, which takes them in. Repeats are harmless."
    MESSAGES_MAY_BE_SKIPPED = (
        "messages_may_be_skipped",
        "Run `compledger worker`, which reads the topics again from their start. Repeats are harmless.",
    )
    MESSAGES_DELETED = (
        "messages_deleted",
        "What Kafka has deleted cannot be replayed or checked. "
        "Keep the database's backups, and lengthen retention.ms if that is too soon.",
    )
    GAP_ACCEPTED = (
        "gap_accepted",
        "Make sure that the publishers sent the events of that gap again. Repeats are harmless.",
    )
    STRAY_MESSAGES = (
        "stray_messages",
        "Find what else writes to the invoices topic, and let only the ledger write to it.",
    )

    # What `compledger verify` finds in the ledger itself.
    JOURNAL_DAMAGED = (
        "journal_damaged",
        "Stop billing, and keep a copy of the database as evidence. "
        "Restore the last export that verifies against a kept head, and let the workers catch up.",
    )
    INVOICE_DIFFERS_FROM_JOURNAL = (
        "invoice_differs_from_journal",
        "Stop billing, and keep a copy of the database as evidence. "
        "Verify with the version of compledger that billed the month, to tell a change of rules from damage.",
    )
    VIEW_DIFFERS_FROM_JOURNAL = "view_differs_from_journal", "Run `compledger rebuild`, then verify again."

    # Triangles.
    TRIANGLE_CELLS_EMPTY = "triangle_cells_empty", "Fill in the cells that are known, with 0 where the figure is zero."
    TRIANGLE_MAY_BE_INCREMENTAL = "triangle_may_be_incremental", "If the figures are increments, give --incremental."
    TRIANGLE_LACKS_INCURRED = (
        "triangle_lacks_incurred",
        "Read IBNR as all that is unpaid, or give a triangle with incurred losses too.",
    )
    INJURY_DATES_TOO_OLD = (
        "injury_dates_too_old",
        "Check the oldest injury dates with `compledger claims`, and send claim.reported again for any that is wrong.",
    )

    # Reserves.
    NO_DEVELOPMENT = (
        "no_development",
        "The triangle gives no factor there. Select factors or a tail in a file for --assumptions.",
    )
    NO_LOSSES_TO_DEVELOP = (
        "no_losses_to_develop",
        "Use a method that rests on exposure for those origins, such as paid-bornhuetter-ferguson.",
    )
    LOSSES_NOT_POSITIVE = (
        "losses_not_positive",
        "Check those origins' payments, voids and recoveries. "
        "If they are right, select factors or another method in a file for --assumptions.",
    )
    EXPOSURE_MISSING = (
        "exposure_missing",
        "Send payroll.reported for those origins, or give an outside triangle its exposure. Development needs none.",
    )
    EXPECTED_LOSS_RATE_MISSING = "expected_loss_rate_missing", "Give expected_loss_rates in a file for --assumptions."
    EXPENSE_RATIO_MISSING = "expense_ratio_missing", "Give paid_to_paid in a file for --assumptions."
    ASSUMED_ORIGIN_UNKNOWN = (
        "assumed_origin_unknown",
        "Correct or remove those origins in the file for --assumptions. They have no effect.",
    )
    METHOD_LEFT_OUT = (
        "method_left_out",
        "The other methods stand. To include this one, give it the figures or assumptions that it lacks.",
    )
    NO_ULTIMATE = (
        "no_ultimate",
        "Choose another --method for those origins, or give this one the figures or assumptions that it lacks.",
    )
    IBNR_NEGATIVE = (
        "ibnr_negative",
        "Check those years' case reserves. If they are right, use a method on incurred losses, or assume a tail.",
    )
    RANGE_NOT_AVAILABLE = (
        "range_not_available",
        "The ultimates stand without a range. The message says what the range lacks.",
    )
    RANGE_ROUGH = "range_rough", "Take the range as a rough guide: the outcome may vary more than it shows."
    EXHIBIT_LEFT_OUT = (
        "exhibit_left_out",
        "The rest of the study stands. To include the exhibit, give it the figures or assumptions that it lacks.",
    )
    STUDY_NOT_REPRODUCED = (
        "study_not_reproduced",
        "The saved figures stand as the record. Run `compledger reserves study` for this version's figures.",
    )
    SAVED_WITHOUT_CODE = (
        "saved_without_code",
        "This warning was saved as text alone. Run `compledger reserves study` again for warnings with their remedies.",
    )
    BENEFIT_NOT_AWARDED = (
        "benefit_not_awarded",
        "Send benefit.awarded for the claim. If it has been sent, check that its effective_on has been reached.",
    )
    AGE_NOT_IN_TABLE = (
        "age_not_in_table",
        "Check the birth_year in benefit.awarded. If it is right, give a table that has that age with --mortality.",
    )

    # Imports.
    COLUMN_NOT_READ = (
        "column_not_read",
        "Name those columns in a mapping, under columns to read them or under ignore to leave them out.",
    )
    AMOUNT_NOT_GIVEN = (
        "amount_not_given",
        "If the amount has changed, add it to the file or map its column, and import the file again.",
    )
    ROWS_REPEATED = (
        "rows_repeated",
        "Check that the repeated rows are meant. --add-repeated says that they are parts to be added up.",
    )
    ADDED_ROWS_DIFFER = (
        "added_rows_differ",
        "Check that those rows are of one claim. If they are not, give each claim its own id.",
    )
    TOTAL_DIFFERS = "total_differs", "Check that no row is missing from the file, and import it again if one is."
    RESERVES_MAY_BE_INCURRED = (
        "reserves_may_be_incurred",
        'If the reserves are total incurred, put reserve_means = "incurred" in a mapping, and import it again.',
    )
    POLICY_IDS_ALIKE = (
        "policy_ids_alike",
        "If they are one policy, export the column as text or translate the ids in a mapping, and import the file "
        "again.",
    )
    CLAIM_ID_SHARED = (
        "claim_id_shared",
        "If they are different claims, undo the import with `compledger import undo`, and have a mapping build "
        "claim_id from the policy and the claim's number.",
    )
    VALUATION_DATE_IN_FUTURE = (
        "valuation_date_in_future",
        "Check the valuation date. "
        "If it is wrong, run `compledger import undo` and import the file with the right one.",
    )
    IMPORT_CORRECTED_SINCE = (
        "import_corrected_since",
        "To go back to this file, undo the later import with `compledger import undo`.",
    )
    NOTHING_RETRACTED = "nothing_retracted", "Correct the rows that were left out, and import the whole file again."
    IMPORT_OVERRULED = (
        "import_overruled",
        "Find the later event with `compledger events`. Correct it, or undo its import.",
    )

    # The database, the server and tokens.
    VIEWS_BEHIND = "views_behind", "Run `compledger refresh`, or let a worker catch up, and ask again."
    VIEWS_DATE_HELD = (
        "views_date_held",
        "Correct COMPLEDGER_TODAY or this machine's clock. "
        "If the business date is right, run `compledger refresh --rewind`.",
    )
    CLOCK_BEHIND_LEDGER = (
        "clock_behind_ledger",
        "Check the clock of this machine, and of those that have written to the ledger.",
    )
    READING_UPGRADED_COPY = (
        "reading_upgraded_copy",
        "The file is unchanged. To upgrade it, make it writable and run `compledger migrate`.",
    )
    PLAIN_HTTP = "plain_http", "Give `compledger serve` --tls-cert, or put a TLS proxy in front."
    NO_TOKEN_IN_FORCE = (
        "no_token_in_force",
        "Run `compledger token create --role admin`, or give `compledger serve` --open.",
    )
    ANSWER_CONFINED_TO_TOKEN = (
        "answer_confined_to_token",
        "This token is not shown other employers' figures. Ask the fund's staff for the whole answer.",
    )

    # The console.
    SIGN_IN_REFUSED = (
        "sign_in_refused",
        "Sign in with a token that can view. Whoever runs the ledger can make one with `compledger token create`.",
    )
    REQUEST_NOT_ANSWERED = (
        "request_not_answered",
        "The message says what stood in the way. Change what was entered, or supply what is missing, and ask again.",
    )
