"""A policy on two rosters for one year is in neither."""

from compledger.rules.book.membership import Listings, roster_name
from tests.support.books import Book


def test_only_a_policy_that_one_roster_lists_is_in_a_group():
    listings = Listings({"2011:G": ["A", "B", "C"], "2011:H": ["B", "D"], "2011:I": ["B", "C"]})
    assert listings.roster_by_member() == {"A": "2011:G", "D": "2011:H"}
    assert [listings.roster_of(policy_id) for policy_id in "ABE"] == ["2011:G", None, None]
    assert listings.members("2011:I") == listings.members("2011:NONE") == set()
    assert listings.rosters_by_contested() == {"B": ["2011:G", "2011:H", "2011:I"], "C": ["2011:G", "2011:I"]}


def test_a_groups_id_may_hold_a_colon():
    assert roster_name("2011:A:B") == (2011, "A:B")


def test_every_answer_leaves_a_contested_policy_out_for_that_year_alone(ledger):
    book = Book().city().city("TOWN").roster("CITY", "TOWN", year=2012).roster("CITY", "TOWN", year=2013)
    book.roster("CITY", group_id="H", year=2012).into(ledger)
    for year, group_id in ((2012, None), (2013, "G")):
        [stored] = ledger.current_modifiers("CITY", year)
        *_, last_move = ledger.history("CITY", year)
        assert stored.group_id == last_move.group_id == ledger.worksheet("CITY", year).group_id == group_id
    assert [member.standing for member in ledger.group("G", 2012).members] == ["on_two_rosters", "member"]
    assert (ledger.present_members("G"), ledger.present_members("H")) == ({"CITY", "TOWN"}, set())
    contests = [(found.policy_id, found.policy_year) for found in ledger.exceptions() if found.kind == "on_two_rosters"]
    assert contests == [("CITY", 2012)]
