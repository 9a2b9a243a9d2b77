"""Books whose answers are known beforehand: the first example, and a triangle that Ohio's fund has published."""

import csv
from datetime import date
from pathlib import Path

from tests.support.books import FIRST_BOOK, FIXTURES, Book, D, check_first_book


def test_the_first_book_by_ingest(db, cli):
    counts = cli("ingest", FIRST_BOOK, "--format", "json").json
    assert (counts["accepted"], counts["duplicates"], counts["rejected"]) == (57, 0, 0)
    check_first_book(cli)
    again = cli("ingest", FIRST_BOOK, "--format", "json").json
    assert (again["accepted"], again["duplicates"], again["rejected"]) == (0, 57, 0)
    check_first_book(cli)
    assert cli("exceptions", "--format", "json").json == []


# From 6 to 18 months, by accident year, in the actuaries' reserve study in the BWC board papers of March 2011.
PUBLISHED_FACTORS = {
    2002: "4.500",
    2003: "3.833",
    2004: "3.888",
    2005: "3.798",
    2006: "3.760",
    2007: "3.830",
    2008: "3.508",
    2009: "3.616",
}


def printed_triangle():
    """The study's cumulative paid in dollars, by accident year and age in months."""
    with (FIXTURES / "ohio_private_medical_only_paid.csv").open() as file:
        return {
            (int(row["accident_year"]), int(row["age_months"])): D(row["cumulative_paid_thousands"]) * 1000
            for row in csv.DictReader(file)
        }


def is_at_midyear(age_months):
    """Every valuation is on June 30, but for the last, on December 31, 2010."""
    return age_months % 12 == 6


def book_that_pays(triangle):
    """One claim for each accident year, with a payment on each valuation date."""
    book = Book().policy("STATE", "private")
    paid_so_far = {}
    for (year, age_months), paid in sorted(triangle.items()):
        if year not in paid_so_far:
            book.claim(str(year), f"{year}-01-01", "STATE")
        valued_on = date(year + age_months // 12, 6, 30) if is_at_midyear(age_months) else date(2010, 12, 31)
        book.pay(str(paid - paid_so_far.get(year, 0)), str(valued_on), str(year))
        paid_so_far[year] = paid
    return book


def factor_from_6_to_18_months(cli, as_of, *options):
    factors = cli("triangle", "--factors", "--as-of", as_of, *options, "--format", "json").json
    [factor] = [row for row in factors if (row["from_age_months"], row["to_age_months"]) == (6, 18)]
    return factor


def test_ohios_medical_only_triangle_gives_the_published_factors(db, cli):
    printed = printed_triangle()
    cli("ingest", book_that_pays(printed).file())

    rows = cli("triangle", "--as-of", "2010-06-30", "--format", "json").json
    cells = {(row["accident_year"], row["age_months"]): D(row["value"]) for row in rows}
    assert cells == {(year, age): paid for (year, age), paid in printed.items() if is_at_midyear(age)}

    # On the day that a year is 18 months old, an average of the latest year alone is that year's own factor.
    Path("latest-year.toml").write_text("[paid]\nperiods = 1\n")
    ledgers_factors = {}
    for year in PUBLISHED_FACTORS:
        own = factor_from_6_to_18_months(cli, f"{year + 1}-06-30", "--assumptions", "latest-year.toml")
        ledgers_factors[year] = f"{D(own['factor']):.3f}"
    assert ledgers_factors == PUBLISHED_FACTORS

    # By default all eight years are weighted by volume: 736,035 / 191,546 = 3.8426.
    thousands_at_6 = 22_281 + 26_799 + 25_963 + 26_726 + 24_317 + 23_085 + 22_967 + 19_408
    thousands_at_18 = 100_256 + 102_723 + 100_955 + 101_499 + 91_423 + 88_418 + 80_577 + 70_184
    average = factor_from_6_to_18_months(cli, "2010-06-30")
    assert D(average["earlier"]) == thousands_at_6 * 1000
    assert D(average["later"]) == thousands_at_18 * 1000
    assert f"{D(average['factor']):.4f}" == "3.8426"
