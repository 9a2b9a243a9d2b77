"""Every command that has --format, with arguments to run it on. A new one fails a test until it is listed here."""

from tests.support.books import FIRST_BOOK, ROOT

SHEETS = ROOT / "examples" / "spreadsheets"

# Each command that only reads, with arguments that give it rows on the book of test_formats.py,
# and fields that its table must show.
REPORTS = {
    "bill --month 2011-04 --dry-run": "amount due_on",
    "billing-runs": "month amount",
    "check-roster TOWNSHIPS --year 2010": "group_id policy_year industry_group",
    "claims": "claim_id paid outstanding incurred",
    "compare CITY": "option",
    "em --year 2011": "policy_id name expected_losses em",
    "em CITY --year 2011": "expected_losses limited_losses em",
    "em TWP3 --year 2010": "group_em em",
    "events --claim C1": "event_id summary",
    "exceptions": "kind message",
    "forecast CITY": "policy_year em_so_far em",
    "forecast-backtest": "employers months_before forecasts",
    "general-ledger --month 2011-01": "account debit credit",
    "group": "group_id policy_year",
    "group TOWNSHIPS": "policy_id expected_losses em",
    "history CITY --year 2011": "event_id em",
    "import list": "file rows",
    "invoice-causes 1": "claim_id event_id",
    "invoices": "number amount",
    "loss-ratios --year 2010": "policies premium",
    "modifiers": "policy_id em",
    "plan impact ohio-public-2010 ohio-public-2011": "policy_id em_before em_after",
    "plan list": "name policy_year",
    "plan show ohio-public-2010": "name",
    "policies": "policy_id name effective_on",
    "premium --year 2011": "policy_id base_premium total",
    "premium CITY --year 2011": "total",
    "rejected": "field reason",
    "reserves --method incurred-development": "paid ultimate ibnr",
    "reserves annuities": "claim_id present_value",
    "reserves backtest": "method predicted actual",
    "reserves deductibles": "policy_year owed_on_paid",
    "reserves roll-forward 2010-12-31 2011-12-31 --exhibit roll_forward": "item nominal",
    "reserves studies": "name as_of",
    "reserves study --exhibit selected": "origin ultimate unpaid",
    "retro": "group_id evaluated_on status",
    "statement CITY": "invoiced balance",
    "status": "head",
    "token list": "id name role",
    "triangle": "origin value",
    "triangle --factors": "earlier later factor",
    "verify": "head",
    "what-if-deductible CITY --per-claim 5000": "net_paid what_if_owed",
    "why CITY --year 2011": "from_em em",
}

# The commands that say what they did, which differs each time that they are run.
ACTIONS = {
    "import loss-run": [SHEETS / "loss-run.csv", "--valued-on", "2010-06-30", "--dry-run"],
    "import payroll": [SHEETS / "payroll.csv", "--dry-run"],
    "import policies": [SHEETS / "policies.csv", "--dry-run"],
    "import roster": [SHEETS / "roster.csv"],
    "import undo": [1],
    "ingest": [FIRST_BOOK],
    "plan check": ["illustrative-public"],
    "plan load": ["illustrative-public"],
    "rebuild": [],
    "refresh": [],
    "restore": ["export.jsonl", "--db", "restored.db"],
    "token create": ["--role", "viewer"],
    "token revoke": ["{token}"],
}
KAFKA_ACTIONS = ["publish", "replay", "recover"]
