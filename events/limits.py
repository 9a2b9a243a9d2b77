"""Bounds on what the ledger accepts. Each is well above real use; docs/events.md lists them."""

# Just under Kafka's default limit, so that whatever one transport takes, the others take too.
MAX_EVENT_BYTES = 1_000_000
MAX_DEPTH = 64
MAX_ID_LENGTH = 256
MAX_TEXT_LENGTH = 1_000
MAX_ROSTER = 20_000
MAX_PAYROLL_LINES = 2_000
# In dollars. Sums of such amounts, in cents, stay far inside a 64-bit integer.
MAX_AMOUNT = 10**11
MAX_EM = 1_000
FIRST_YEAR = 1900
LAST_YEAR = 2199

# What a rejection keeps. A value that Kafka takes by default, uncompressed, is kept whole and so can be repaired.
MAX_KEPT_BYTES = 1_048_576
MAX_KEPT_HEADERS = 100
MAX_KEPT_HEADER_BYTES = 4_096
MAX_KEPT_TEXT_LENGTH = 2_000
