"""`compare`: which years it costs and how, the most that each option could cost, its order and its warnings."""

from datetime import date
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compledger import Code, Ledger, bundled_plan
from compledger.rules.dates import DateRange
from compledger.rules.pricing.loss_sharing import DeductibleSharing
from compledger.rules.pricing.past_years import History, PastYear, age_months, mean
from compledger.rules.pricing.retro import RetroClaim
from tests.support.books import FIXTURES, Book, D
from tests.support.serving import serving

FAULTS = FIXTURES / "faults"
TODAY = "2017-01-05"
PLAIN = "25,000 deductible"
STOP_LOSS = "25,000 deductible with stop-loss"
RETRO = "Retro, maximum 1.50, 100,000 a claim"


@pytest.fixture
def public(warned):
    with Ledger(":memory:", create=True, today=TODAY, on_warning=warned.append) as ledger:
        ledger.load_plan(bundled_plan("illustrative-public"))
        yield ledger


def town(payrolls=None, policy_id="CITY", book=None):
    """10,000,000 of payroll in each year from 2012 to 2016, unless others are given."""
    book = (Book() if book is None else book).policy(policy_id)
    for year, payroll in (dict.fromkeys(range(2012, 2017), 10_000_000) | (payrolls or {})).items():
        book.payroll(f"{year}-01-01", f"{year}-12-31", payroll, policy_id)
    return book


def with_claims(book, year, *amounts):
    for amount in amounts:
        book.claim(f"C{len(book)}", f"{year}-02-01", paid=amount)
    return book


def options_of(ledger, policy_id="CITY", year=2017, as_of="2016-12-31"):
    return {option.option: option for option in ledger.compare(policy_id, year, as_of=as_of)}


def added(option, figure="worst_cost"):
    return getattr(option, figure) - option.total


def warning(warned, code):
    return " ".join(notice for notice in warned if notice.code == code)


def test_a_predecessors_claims_count(public, warned):
    public.ingest_files(FAULTS / "compare-successor-1.jsonl")
    option = options_of(public, "NEW", 2016, as_of="2015-09-15")["200,000 deductible"]
    assert round(option.worst_cost) == 1_222_321
    assert "with those of OLD" in warning(warned, Code.COSTS_FROM_PAST_YEARS)


def test_a_merged_employers_claims_are_scaled_by_both_payrolls(public):
    book = town({2016: 20_000_000}).claim("OWN", "2014-02-01", paid="1000").policy("OLD")
    book.payroll("2012-01-01", "2015-12-31", 40_000_000, "OLD").claim("THEIRS", "2015-02-01", "OLD", paid="4000")
    option = options_of(book.succeed("OLD", "CITY", "2016-01-01").into(public))[PLAIN]
    # Together they had about 20,000,000 a year, as the successor has now.
    assert (option.worst_year, round(added(option), -1)) == (2015, 4000)


def test_a_month_does_not_count_as_a_year(public):
    public.ingest_files(FAULTS / "compare-part-year-1.jsonl")
    options = options_of(public, "A", 2015, as_of="2014-09-15")
    option = options["10,000 deductible"]
    # 60,000 in a year and 31 days of 366.
    assert added(option, "average_cost") == round(D(60_000) * 366 / 397, 2)
    assert (round(option.average_cost, -2), options["No program"].average_cost) == (318_500, 309_900)
    assert list(options).index("No program") < list(options).index("10,000 deductible")


def test_more_payroll_brings_more_claims_and_not_larger_ones(public):
    options = options_of(with_claims(town({2013: 2_500_000}), 2013, "150000", "1000").into(public))
    # Four times the payroll: four claims at the limit, and four of 1,000.
    assert (added(options[PLAIN]), added(options[STOP_LOSS])) == (104_000, 75_000)
    assert added(options[PLAIN], "average_cost") == 104_000 / 5
    assert options[RETRO].worst_cost == options[RETRO].maximum_cost


def test_claims_are_developed_by_the_whole_books_pattern_up_to_their_limit(public, warned):
    book = town(policy_id="OTHER").claim("GROWS", "2014-02-01", "OTHER", paid="1000").pay("1000", "2015-06-01", "GROWS")
    options = options_of(with_claims(town(book=book), 2016, "4000", "20000").into(public))
    # From 12 months on, losses double: 8,000, and 40,000 cut to 25,000.
    assert (added(options[PLAIN]), added(options[RETRO])) == (33_000, 48_000)
    assert "x 1.00 to 2.00" in warning(warned, Code.COSTS_FROM_PAST_YEARS)


def test_a_retro_groups_own_factor_is_not_added_to_the_books(public, warned):
    book = town(policy_id="OTHER").claim("GROWS", "2011-02-01", "OTHER", paid="1000").pay("1000", "2016-06-01", "GROWS")
    book = with_claims(town(book=book), 2016, "10000").roster("CITY", year=2017, program="retro", maximum_ratio="1.25")
    book.add("roster.member_added", group_id="G", policy_year=2017, policy_id="OTHER")
    options = options_of(book.payroll("2016-01-01", "2016-12-31", 90_000_000, "OTHER").into(public))
    group = options["Retro group G"]
    # The book doubles only after the group's last evaluation, where the plan's 1.20 stands for all that follows.
    share = group.premium / (group.premium + public.premium("OTHER", 2017, as_of="2016-12-31").premium)
    assert (added(options[PLAIN]), group.worst_cost - group.best_cost) == (20_000, round(12_000 * share, 2))
    assert (group.limited_by, added(group, "maximum_cost")) == ("retro_maximum", group.premium / 4)
    assert "no other member cancels" in warning(warned, Code.GROUP_SHARE_ASSUMED)


def test_a_published_em_that_would_move_the_retro_maximum_is_warned_of(public, warned):
    options_of(town().publish("1.40", 2017).into(public))
    assert "published is 1.40" in warning(warned, Code.EM_DIFFERS_FROM_PUBLISHED)


def loss_runs():
    """To 2015-12-31. Each year's one claim is 5,000 at 12 months, 7,500 at 24 and 10,000 from 36."""
    book = town().add("history.started", policy_id="CITY", starts_on="2012-12-31")
    for year in range(2012, 2016):
        book.claim(f"L{year}", f"{year}-06-01")
        for age, valued_in in enumerate(range(year, 2016)):
            book.valued(f"{valued_in}-12-31", f"L{year}", paid={"medical": min(5000 + 2500 * age, 10_000)})
    return book


@pytest.mark.parametrize(
    ("policy_id", "as_of"), [("CITY", "2016-10-15"), ("CITY", "2016-12-31"), ("NEW", "2016-10-15")]
)
def test_claims_are_developed_from_the_date_of_their_loss_run(public, warned, as_of, policy_id):
    book = loss_runs()
    if policy_id == "NEW":
        book.policy("NEW", effective_on="2016-01-01").succeed("CITY", "NEW", "2016-01-01")
    option = options_of(book.into(public), policy_id, as_of=as_of)[PLAIN]
    # 2015's 5,000 doubles, and 2016 is not taken for a year with no claims.
    assert (added(option, "best_cost"), added(option)) == (10_000, 10_000)
    assert "the loss run of CITY on 2015-12-31" in warning(warned, Code.COSTS_FROM_PAST_YEARS)


def test_a_loss_run_that_changes_nothing_has_its_date_and_a_later_payment_ends_the_wait(public, warned):
    book = loss_runs().valued("2016-06-30", "L2015", paid={"medical": 5000})
    options_of(book.into(public))
    assert "the loss run of CITY on 2016-06-30" in warning(warned, Code.COSTS_FROM_PAST_YEARS)
    warned.clear()
    options_of(book.pay("1", "2016-07-01", "L2015").into(public))
    assert "loss run" not in warning(warned, Code.COSTS_FROM_PAST_YEARS)


def test_a_book_with_no_pattern_says_so(public, warned):
    assert added(options_of(with_claims(town(), 2016, "4000").into(public))[PLAIN]) == 4000
    assert "no pattern" in warning(warned, Code.COSTS_NOT_DEVELOPED)


def test_claims_of_a_year_with_no_payroll_are_not_scaled_and_it_says_so(public, warned):
    assert added(options_of(with_claims(town({2013: 0}), 2013, "4000").into(public))[PLAIN]) == 4000
    assert "2013" in warning(warned, Code.PAYROLL_NOT_REPORTED)


@pytest.mark.parametrize("year", [2017, 2018])
def test_the_running_year_counts_where_it_is_worse(public, year):
    with_claims(with_claims(town(), 2013, "10000"), 2017, *["30000"] * 4).into(public)
    options = options_of(public, year=year, as_of="2017-03-14")
    # 73 days are a fifth of the year. The rest is filled in at 110,000 over 5.2 years.
    assert (options[PLAIN].worst_year, added(options[PLAIN])) == (2017, round(100_000 + D(110_000) * 8 / 52, 2))
    assert abs(added(options[PLAIN], "average_cost") - D(110_000) / D("5.2")) <= D("0.01")
    assert added(options[STOP_LOSS]) == 75_000


def test_a_good_start_to_the_running_year_lowers_nothing(public):
    with_claims(with_claims(town(), 2013, "10000"), 2017, "1").into(public)
    assert added(options_of(public, as_of="2017-09-30")[PLAIN], "average_cost") == 2000


def assert_none_ahead_could_cost_more(options):
    """Those that the stop-loss has passed come straight after it, and all keep their order by average."""
    kept = options[STOP_LOSS]
    is_open = (option for option in options.values() if option.available and option.average_cost is not None)
    by_average = sorted(is_open, key=lambda option: option.average_cost)
    cheaper = by_average[: by_average.index(kept)]
    no_worse = [option for option in cheaper if option.maximum_cost and option.maximum_cost <= kept.maximum_cost]
    worse = [option for option in cheaper if option not in no_worse]
    assert options[PLAIN] in worse
    assert list(options.values())[: len(cheaper) + 1] == [*no_worse, kept, *worse]


def test_a_stop_loss_that_was_just_needed_stays_ahead_of_going_without(public, warned):
    book = with_claims(town().elect("25000", 2016, stop_loss=True), 2016, "25000", "25000", "25000", "10000")
    options = options_of(book.into(public))
    assert options[PLAIN].average_cost < options[STOP_LOSS].average_cost
    assert list(options).index(STOP_LOSS) < list(options).index(PLAIN)
    assert_none_ahead_could_cost_more(options)
    assert "spared it 10,000.00" in warning(warned, Code.STOP_LOSS_REACHED)


def test_a_successor_is_held_to_the_stop_loss_that_its_predecessor_needed(public, warned):
    book = with_claims(town().elect("25000", 2016, stop_loss=True), 2016, "25000", "25000", "25000", "10000")
    book.policy("NEW", effective_on="2016-12-01").succeed("CITY", "NEW", "2016-12-01")
    assert_none_ahead_could_cost_more(options_of(book.into(public), "NEW"))
    # 85,000 against three times the deductible.
    reached = "predecessor CITY reached its stop-loss of 75,000.00 in policy year 2016, which has spared it 10,000.00"
    assert reached in warning(warned, Code.STOP_LOSS_REACHED)


@pytest.mark.parametrize("today", ["2012-06-15", "2012-12-24"])
def test_the_demos_foundry_is_not_advised_to_drop_its_stop_loss(cli, monkeypatch, today):
    monkeypatch.setenv("COMPLEDGER_TODAY", today)
    cli("demo", "--db", "demo.db")
    options = {row["option"]: row for row in cli("compare", "FOUNDRY", "--db", "demo.db", "--format", "json").json}
    assert list(options).index(STOP_LOSS) < list(options).index(PLAIN)
    assert D(options[PLAIN]["worst_cost"]) > D(options[STOP_LOSS]["maximum_cost"])
    assert next(iter(options)) == STOP_LOSS
    table = cli("compare", "FOUNDRY", "--db", "demo.db").out
    average, worst, most = (D(options[STOP_LOSS][f"{name}_cost"]) for name in ("average", "worst", "maximum"))
    today = f"{STOP_LOSS}. Average {average:,}; worst past year {worst:,}; most it could cost {most:,}."
    assert f"As things stand: {today}" in " ".join(table.split())
    assert ("Cost in worst past year" in table, "no limit" in table) == (True, True)


def test_the_most_that_each_option_could_cost(public):
    options = options_of(town().into(public))
    standard = options["No program"].premium
    assert (options["No program"].limited_by, added(options["No program"], "maximum_cost")) == ("premium", 0)
    assert (options[STOP_LOSS].limited_by, added(options[STOP_LOSS], "maximum_cost")) == ("stop_loss", 75_000)
    assert added(options[RETRO], "maximum_cost") == D("1.50") * standard - options[RETRO].premium
    assert (options[PLAIN].limited_by, options[PLAIN].maximum_cost) == ("no_limit", None)
    assert (options["Group retro"].limited_by, options["Group retro"].maximum_cost) == ("unknown", None)


@pytest.mark.parametrize(
    "choose",
    [
        lambda book: book.elect("25000", 2016, stop_loss=True),
        lambda book: book.elect("10000", 2016, aggregate_limit="45000"),
        lambda book: book.enrol("retro", 2016, maximum_ratio="1.50", per_claim_limit="100000"),
    ],
)
def test_a_ruinous_year_is_billed_exactly_up_to_the_maximum(public, choose):
    book = choose(town())
    [chosen] = [option for option in book.into(public).compare("CITY", 2016) if option.current]
    [invoice] = with_claims(book, 2016, *["900000"] * 9).into(public).bill("2016-12").invoices
    assert public.premium("CITY", 2016).total + invoice.amount == chosen.maximum_cost


def test_an_option_whose_claims_cost_is_unknown_is_not_ranked_on_its_premium(public, warned):
    Book().policy(effective_on="2016-01-01").payroll("2016-01-01", "2016-03-31", 3_000_000).into(public)
    options = [option for option in public.compare("CITY", 2017, as_of="2016-04-30") if option.available]
    assert [option.program for option in options[:3]] == ["drug_free_advanced", "drug_free_basic", "none"]
    assert min(option.total for option in options[3:]) < options[0].total
    assert (options[3].maximum_cost is not None, options[-1].limited_by) == (True, "no_limit")
    assert "come last" in warning(warned, Code.NO_PAST_YEARS)


@pytest.mark.parametrize(
    ("choose", "title"),
    [
        (
            lambda book: book.elect("5000", 2017).enrol("drug_free", 2017, level="basic"),
            "5,000 deductible, Drug-Free Safety, basic",
        ),
        (
            lambda book: book.elect("5000", 2017).enrol("drug_free", 2017, level="advanced").roster("CITY", year=2017),
            "Group G, 5,000 deductible, Drug-Free Safety, advanced",
        ),
        (lambda book: book.elect("25000", 2017).enrol("drug_free", 2017, level="basic"), PLAIN),
        (lambda book: book.elect("5000", 2015, aggregate_limit="9000"), "5,000 deductible, at most 9,000 a year"),
        (lambda book: book.enrol("one_claim", 2017, claim_id="NONE"), "No program"),
    ],
)
def test_what_the_employer_has_is_marked_current(public, choose, title):
    current = [option for option in choose(town()).into(public).compare("CITY", 2017) if option.current]
    premium = public.premium("CITY", 2017)
    assert [(option.option, option.total, option.programs) for option in current] == [
        (title, premium.total, premium.programs)
    ]


def test_giving_up_retro_gives_back_the_cap(public):
    book = with_claims(town(), 2013, *["200000"] * 9).publish("0.55", 2016).enrol("retro", 2017, maximum_ratio="1.50")
    options = options_of(book.into(public))
    assert options["No program"].em == D("1.10") < options[RETRO].em


def test_overdue_invoices_are_warned_of_until_they_are_paid(public, warned):
    public.ingest_files(FAULTS / "overdue-but-eligible-1.jsonl")
    public.bill("2012-03", invoice_date="2012-04-01")
    Book().remit("9000", "2013-11-15", "A").into(public)

    def overdue(year, as_of):
        warned.clear()
        public.compare("A", year, as_of=as_of)
        return warning(warned, Code.INVOICES_OVERDUE)

    assert "On 2013-10-31, 9,000.00 was overdue on 1 invoice, by up to 550 days" in overdue(2014, "2013-10-31")
    assert "On 2013-10-31" in overdue(2014, "2013-12-01")
    assert overdue(2015, "2013-12-01") == overdue(2013, "2012-04-29") == ""


def test_a_confined_reader_is_told_of_a_predecessors_debt_and_of_no_other(warned):
    book = town(book=town(policy_id="OLD"))
    for policy_id, paid in {"OLD": "700", "STRANGER": "901"}.items():
        book.policy(policy_id).elect("1000", 2015, policy_id).claim(policy_id, "2015-02-01", policy_id, paid=paid)
    with Ledger("book.db", create=True, today=TODAY, on_warning=warned.append) as ledger, serving(ledger) as server:
        ledger.load_plan(bundled_plan("illustrative-public"))
        book.into(ledger).bill("2015-02", invoice_date="2015-03-01")
        book.succeed("OLD", "CITY", "2016-01-01").into(ledger)
        address = "/policy/compare?policy_id=CITY&year=2017&open_sort=-maximum_cost"
        page = server.console("viewer", policy_id="CITY").get(address).raise_for_status().text
    assert page.count("700.00 was overdue on 1 invoice") == 1
    assert ("no limit" in page, page.count("Its worst past year"), page.count("The most it could cost")) == (True, 2, 2)
    assert ("No program, on the claims of" in page, "No program, whatever the claims" in page) == (True, True)


@pytest.mark.parametrize(
    ("first_day", "last_day", "months"),
    [
        (date(2014, 1, 1), date(2014, 12, 31), 36),
        (date(2014, 7, 1), date(2015, 6, 30), 30),
        (date(2014, 11, 1), date(2014, 12, 31), 31),
        (date(2016, 7, 1), date(2016, 12, 31), 12),
    ],
)
def test_a_years_age_follows_the_middle_of_its_injuries(first_day, last_day, months):
    assert age_months(DateRange(first_day, last_day), date(2016, 12, 31)) == months


years = st.builds(
    PastYear,
    policy_year=st.integers(2000, 2010),
    claims=st.lists(st.builds(RetroClaim, st.just("lost_time"), st.integers(-100, 10**4), st.just(0)), max_size=5),
    length=st.fractions(Fraction(1, 366), 1, max_denominator=366),
    payroll_growth=st.none() | st.fractions(0, 20, max_denominator=10),
    age_months=st.just(12),
)


@given(st.lists(years, min_size=2, max_size=6, unique_by=lambda year: year.policy_year), st.integers(1, 10**4))
def test_no_year_passes_the_stop_loss_and_the_running_one_never_lowers_the_average(drawn, per_claim):
    running, *ended = drawn
    limited = DeductibleSharing(per_claim, 3 * per_claim)
    costs = History(ended, running).costs(limited)
    assert 0 <= min(costs.values()) <= max(costs.values()) <= limited.ceiling().amount
    assert mean(History(ended).costs(limited)) <= mean(costs)
    assert mean(costs) <= mean(History(ended, running).costs(DeductibleSharing(per_claim, None)))
