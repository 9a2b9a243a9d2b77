"""How many examples a property test tries."""

import math
import os


def examples(in_full):
    """`make test-quick` sets COMPLEDGER_TEST_QUICK, and then tries a tenth of them."""
    return math.ceil(in_full / 10) if os.environ.get("COMPLEDGER_TEST_QUICK") else in_full
