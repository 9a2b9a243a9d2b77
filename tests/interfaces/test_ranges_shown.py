"""Each entry point shows a projected EM's range, and a confined token gets it only from a book of many employers."""

import pytest

from compledger import Ledger
from tests.support.serving import serving
from tests.support.steady_book import AFTERWARDS, AS_OF, rated, steady_book

SHEET = f"policy_id=CITY0&year=2019&as_of={AS_OF}"


def test_commands_and_pages_lead_with_the_range(cli, patient_console):
    with Ledger("compledger.db", create=True, on_warning=[].append) as ledger, serving(ledger) as server:
        rated(steady_book(), ledger)
        console = server.console("viewer", policy_id="CITY0")
        for path in ("/policy", "/policy/worksheet", "/policy/forecast"):
            assert "1.34 to 1.34" in console.get(f"{path}?{SHEET}").text
        assert "1.34 to 1.34" in console.get(f"/policy/what-if?{SHEET}&payroll_percent=0").text
        assert "Range held" in server.console("viewer").get(f"/rating/backtest?as_of={AFTERWARDS}").text
    sentence = "The final EM is likely to be 1.34, with an 80% range of 1.34 to 1.34."
    assert sentence in cli("em", "CITY0", "--year", "2019", "--as-of", AS_OF).out
    assert cli("forecast", "CITY0", "--as-of", AS_OF).out.split()[:5] == ["Policy", "year", "Status", "Likely", "EM"]


@pytest.mark.parametrize(("cities", "for_a_token"), [(10, "1.34"), (9, None)])
def test_a_confined_token_gets_no_range_that_few_employers_claims_make(memory, cities, for_a_token):
    with serving(rated(steady_book(cities), memory)) as server:
        for token, likely_em in (({}, "1.34"), ({"policy_id": "CITY0"}, for_a_token)):
            [sheet] = server.api("viewer", **token).get(f"/api/v1/em?{SHEET}").json()
            assert (sheet["em"], sheet["likely_em"]) == ("1.24", likely_em)
