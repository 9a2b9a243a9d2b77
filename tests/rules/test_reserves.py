from tests.support.books import Book, D


def developing():
    """Paid at year ends: 2009 has 100, 150, 165; 2010 has 200, 330; 2011 has 300."""
    book = (
        Book().policy().claim("A", "2009-03-01", paid="100").pay("50", "2010-12-31", "A").pay("15", "2011-01-01", "A")
    )
    return book.claim("B", "2010-03-01", paid="200").pay("130", "2011-05-05", "B").claim("C", "2011-03-01", paid="300")


def test_paid_development_by_hand(ledger, warned):
    # The factors are 480 / 300 = 1.6 and 165 / 150 = 1.1.
    rows = developing().reserve("40", "2011-12-01", "B").into(ledger).reserves(as_of="2011-12-31")
    assert [(r.accident_year, r.paid, r.outstanding, r.ultimate, r.ibnr, r.unpaid) for r in rows] == [
        (2009, 165, 0, 165, 0, 0),
        (2010, 330, 40, 363, -7, 33),
        (2011, 300, 0, 528, 228, 228),
    ]
    assert [text[:18] for text in warned] == ["Accident year 2010"]


def test_incurred_development_by_hand(ledger):
    # With 60 outstanding on B, the first factor is (150 + 390) / 300 = 1.8.
    developing().reserve("60", "2011-12-01", "B").into(ledger)
    rows = ledger.reserves("incurred-development", as_of="2011-12-31")
    assert [(row.ultimate, row.ibnr, row.unpaid) for row in rows] == [(165, 0, 0), (429, 39, 99), (594, 294, 294)]


def test_frames_hold_the_same_figures(ledger):
    frame = developing().into(ledger).triangle_frame(as_of="2011-12-31")
    assert (list(frame.index), list(frame.columns)) == ([2009, 2010, 2011], [12, 24, 36])
    assert list(frame.loc[2009]) == [D(100), D(150), D(165)]
    assert frame.isna().sum().sum() == 3
    assert ledger.reserves_frame(as_of="2011-12-31")["unpaid"].sum() == D("261.00")


def test_an_empty_ledger_gives_empty_answers(ledger):
    assert (ledger.reserves(), ledger.triangle()) == ([], [])
    assert ledger.triangle_frame().empty
    assert ledger.reserves_frame().empty


def test_a_zero_is_a_zero_and_a_zero_denominator_gives_1(ledger, warned):
    Book().policy().claim("A", "2009-03-01").pay("50", "2010-03-01", "A").claim("B", "2011-03-01", paid="7").into(
        ledger
    )
    cells = [(cell.accident_year, cell.age_months, cell.value) for cell in ledger.triangle(as_of="2011-06-30")]
    assert cells == [(2009, 6, 0), (2009, 18, 50), (2009, 30, 50), (2010, 6, 0), (2010, 18, 0), (2011, 6, 7)]
    assert ledger.reserves(as_of="2011-06-30")[-1].ultimate == 7
    assert "at 6 months" in warned[0]


def test_factors_compare_only_policies_known_at_both_ages(ledger):
    book = developing().policy("NEW").add("history.started", policy_id="NEW", starts_on="2011-12-31")
    book.claim("N", "2010-01-01", "NEW").valued("2011-12-31", "N", paid={"medical": "1000"}).into(ledger)
    assert [one.factor for one in ledger.development_factors(as_of="2011-12-31")] == [D("1.6"), D("1.1")]
    cells = [(cell.value, cell.complete) for cell in ledger.triangle(as_of="2011-12-31") if cell.accident_year == 2010]
    assert cells == [(200, False), (1330, True)]
    assert ledger.reserves(as_of="2011-12-31")[1].ultimate == 1463


def test_a_mistyped_year_adds_one_row_and_a_warning(ledger, warned):
    book = developing().claim("typo", "1911-03-01", reported_on="2010-03-01")
    book.pay("1", "2010-03-02", "typo").pay("8", "2011-03-02", "typo").into(ledger)
    rows = ledger.reserves(as_of="2011-12-31")
    assert [(row.accident_year, row.ultimate) for row in rows] == [(1911, 9), (2009, 165), (2010, 363), (2011, 528)]
    assert "claims of 1911" in warned[0]
