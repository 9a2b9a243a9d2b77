"""A method that returns a generator refuses a bad argument when it is called."""

import pytest

from compledger import LedgerError


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("iter_em", {"year": 11}, "not a year"),
        ("iter_em", {"year": 2011, "as_of": "3/4/2011"}, "as_of"),
        ("iter_em", {"year": 2011, "known_at": "yesterday"}, "known_at"),
        ("iter_em", {"year": 2011, "selection": ["CITY"]}, "not a Selection"),
        ("iter_claims", {"policy_id": "NOBODY"}, "not registered"),
        ("iter_claims", {"selection": "CITY"}, "not a Selection"),
        ("premiums", {"year": 2011, "selection": None}, "not a Selection"),
        ("current_modifiers", {"policy_id": "NOBODY"}, "not registered"),
        ("current_modifiers", {"year": 11}, "not a year"),
        ("rejections", {"after": 2**70}, "at most"),
        ("rejections", {"limit": -1}, "from 0 up"),
    ],
)
def test_the_call_raises_before_any_row_is_asked_for(memory, method, arguments, message):
    with pytest.raises(LedgerError, match=message):
        getattr(memory, method)(**arguments)
