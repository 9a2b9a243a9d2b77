"""A book whose claims all grow alike, so that a range can be worked by hand.

Each city has a payroll of 10,000,000 and four claims a year, injured on March 1. A claim pays 20,000 at once, and
20,000 more on April 1 of the next year. Four years' expected losses are 400,000, so that
EM = 1 + 0.39 x (claims - 344,000) / 344,000.
"""

from tests.support.books import Book, plan_like

# The 2019 EM is surveyed six months later, and the 2020 EM eighteen.
AS_OF = "2017-12-31"
AFTERWARDS = "2019-07-01"


def steady_book(cities=10, years=range(2012, 2019)):
    book = Book()
    for number in range(cities):
        policy_id = f"CITY{number}"
        book.policy(policy_id)
        for year in years:
            book.payroll(f"{year}-01-01", f"{year}-12-31", "10000000", policy_id)
            for letter in "ABCD":
                claim_id = f"{number}-{year}{letter}"
                book.claim(claim_id, f"{year}-03-01", policy_id, paid="20000")
                book.pay("20000", f"{year + 1}-04-01", claim_id)
    return book


def rated(book, ledger):
    ledger.load_plan(plan_like("illustrative-public", 2012))
    return book.into(ledger)


def range_of(row):
    return tuple(None if em is None else str(em) for em in (row.low_em, row.likely_em, row.high_em))
