import csv
from datetime import date

from tests.support.books import FIRST_BOOK, FIXTURES, Book, D, check_first_book


def test_the_first_book_by_ingest(db, cli):
    counts = cli("ingest", FIRST_BOOK, "--format", "json").json
    assert (counts["accepted"], counts["duplicates"], counts["rejected"]) == (57, 0, 0)
    check_first_book(cli)
    again = cli("ingest", FIRST_BOOK, "--format", "json").json
    assert (again["accepted"], again["duplicates"], again["rejected"]) == (0, 57, 0)
    check_first_book(cli)
    assert cli("exceptions", "--format", "json").json == []


def test_ohios_medical_only_triangle_gives_the_published_factors(db, cli):
    """The factors are those of the actuaries' reserve study in the BWC board papers of March 2011."""
    with (FIXTURES / "ohio_private_medical_only_paid.csv").open() as file:
        printed = {(int(y), int(age)): D(paid) * 1000 for y, age, paid in list(csv.reader(file))[1:]}
    book, so_far = Book().policy("STATE", "private"), {}
    for (year, age), paid in sorted(printed.items()):
        if year not in so_far:
            book.claim(str(year), f"{year}-01-01", "STATE")
        valued = date(year + age // 12, 6, 30) if age % 12 else date(2010, 12, 31)
        book.pay(str(paid - so_far.get(year, 0)), str(valued), str(year))
        so_far[year] = paid
    cli("ingest", book.file())

    rows = cli("triangle", "--as-of", "2010-06-30", "--format", "json").json
    cells = {(row["accident_year"], row["age_months"]): D(row["value"]) for row in rows}
    assert cells == {key: paid for key, paid in printed.items() if key[1] % 12}
    factors = [f"{cells[year, 18] / cells[year, 6]:.3f}" for year in range(2002, 2010)]
    assert factors == ["4.500", "3.833", "3.888", "3.798", "3.760", "3.830", "3.508", "3.616"]
