"""The fields that an import reads, and the headers and words that files usually have for them.

Spellings are written as phrases with commas between them, and bars between the forms of a word. So "claim|clm id,file"
stands for claim id, clm id and file. An empty form makes its word optional.
"""

import re
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

from compledger.rules.cells import words

CATEGORIES = ("medical", "indemnity", "expense")
_MOST_OF_A_HEADER = 200

Holds = Literal["id", "class", "date", "year", "amount", "choice", "text"]


class Field(NamedTuple):
    """What a field holds, and how files head its column."""

    holds: Holds
    spellings: str = ""
    # Spellings that count only if no column has a usual one.
    vague: str = ""
    # For a choice: its value for each word that a cell may have.
    choices: dict[str, str] = {}  # noqa: RUF012


class HeaderMatch(NamedTuple):
    """The field that a header names. A match is clear unless it is by a vague spelling."""

    field: str
    is_clear: bool


def squeezed(text: str) -> str:
    """A header or a word without its case, punctuation or spaces, as spellings are compared."""
    return words(text).replace(" ", "")


def _expanded(spellings: str) -> set[str]:
    """Every squeezed text that the spellings stand for."""
    texts = set()
    for phrase in spellings.split(","):
        if not phrase:
            continue
        forms_of_each_word = [word.split("|") for word in phrase.split()]
        for forms in product(*forms_of_each_word):
            texts.add("".join(forms))
    return texts


def _choices(**spellings_of_choice: str) -> dict[str, str]:
    """The choice that each squeezed text stands for. A choice's own name is one of its spellings."""
    choice_of_text = {}
    for choice, spellings in spellings_of_choice.items():
        for text in {squeezed(choice), *_expanded(spellings)}:
            choice_of_text[text] = choice
    return choice_of_text


_NUMBER = "id|number|no|num|nbr|ref|reference"
_YES_OR_NO = _choices(yes="y,true,1,x", no="n,false,0")
_AMOUNT = Field("amount")

FIELDS = {
    "claim_id": Field("id", f"claim|clm {_NUMBER}", vague=f"claim,file|case|loss {_NUMBER}"),
    "policy_id": Field(
        "id",
        f"policy|pol {_NUMBER},policy",
        vague=f"member|employer|risk|insured|account {_NUMBER},member policy |{_NUMBER}",
    ),
    "group_id": Field("id", f"group|grp {_NUMBER}|code", vague="group"),
    "accident_id": Field("id", f"accident|occurrence|catastrophe {_NUMBER}"),
    "class_code": Field(
        "class", f"|manual|ncci|wc|comp class|classification code|{_NUMBER}|,manual {_NUMBER}|code", vague="code,manual"
    ),
    "injury_date": Field(
        "date",
        "injury|loss|accident|incident|occurrence|inj|acc date|dt,date |of injury|loss|accident|incident,doi,dol,doa",
    ),
    "reported_on": Field("date", "reported on|date,report date,date reported", vague="reported"),
    "valued_on": Field(
        "date",
        "valued on|at|date|asof,valuation|evaluation|eval|val date|dt,as of |date,date valued",
        vague="valuation",
    ),
    "period_start": Field(
        "date",
        "period|payroll|payperiod start|begin|from|beginning |date,start|begin|from date",
        vague="start,from,begin",
    ),
    "period_end": Field(
        "date", "period|payroll|payperiod end|to|ending |date,end|to|through|thru date", vague="end,to,through,thru"
    ),
    "effective_on": Field(
        "date", "|policy|coverage effective|eff|inception on|date|dt|", vague="|policy|coverage start date,since"
    ),
    "year": Field("year", "|calendar|payroll year"),
    "policy_year": Field("year", "policy|rating|program|plan year|yr,py", vague="year"),
    "kind": Field(
        "choice",
        "claim|claimant|benefit type|kind,type of claim",
        vague="type,injury|loss type",
        choices=_choices(
            medical_only="mo,m,med|medical |only",
            lost_time="lt,ind,indem,indemnity,time loss,ttd,tt,ppd,tpd,temporary total|partial,permanent partial",
            permanent_total="pt,ptd,permanent|perm total |disability",
            death="fatal,fatality",
        ),
    ),
    "status": Field(
        "choice",
        "claim|claimant|current status,open closed,oc",
        choices=_choices(open="o,opened,active,reopen,reopened,ro", closed="c,close,reclosed", denied="disallowed"),
    ),
    "employer_type": Field(
        "choice",
        "policy|entity type,sector",
        vague="type",
        choices=_choices(private="pa,private employer", public="pec,public employer |taxingdistrict"),
    ),
    "program": Field(
        "choice",
        "group|rating program",
        choices=_choices(experience="|group experience |rating", retro="|group retro|retrospective |rating"),
    ),
    "stop_loss": Field("choice", "aggregate stop loss", choices=_YES_OR_NO),
    "name": Field("text", "employer|insured|company|policy|business|member name", vague="employer,insured,company"),
    "group_name": Field("text", vague="name"),
    "sponsor": Field("text", "sponsor name,sponsoring organization"),
    "payroll": Field(
        "amount",
        "|total|gross|reported|reportable|audited payroll|wages|remuneration |amount|usd",
        vague="amount,exposure",
    ),
    "per_claim": Field("amount", "deductible |level|amount,per claim deductible"),
    "aggregate_limit": _AMOUNT,
    "maximum_ratio": Field("amount", "max|maximum |premium ratio"),
    "carried_over": Field("amount", "deductible carried over,already|previously billed"),
    "published_em": Field("amount", "em,emr,mod,experience mod|modifier"),
    "recovered": Field(
        "amount", "|total|amount recovery|recoveries|recovered|subrogation|subro |amount|received|todate"
    ),
    "net_incurred": _AMOUNT,
    # The words of these fields' headers come in any order, so `_loss_field` finds them.
    **{f"{measure}_{category}": _AMOUNT for measure in ("paid", "outstanding", "incurred") for category in CATEGORIES},
    "paid": _AMOUNT,
    "outstanding": _AMOUNT,
    "incurred": _AMOUNT,
}

_MEASURE_WORDS = _choices(
    paid="pd,payment,payments", outstanding="os,reserve,reserves,reserved,res,rsv,unpaid", incurred="inc,incd"
)
_CATEGORY_WORDS = _choices(medical="med", indemnity="ind,indem,comp,compensation", expense="exp,expenses,alae", net="")
_FILLER_WORDS = _expanded("total,tot,amount,amt,loss,losses,case,usd,gross,current,cumulative,itd,remaining,balance")
_USUAL_HEADERS = {name: {squeezed(name), *_expanded(field.spellings)} for name, field in FIELDS.items()}
_VAGUE_HEADERS = {name: _expanded(field.vague) for name, field in FIELDS.items()}


def _loss_field(header: str) -> str | None:
    """The loss figure that a header names. Med Paid, Paid - Medical and Total Medical Paid to Date are all one."""
    text = re.sub(r"\bo s\b", "os", words(header))
    text = re.sub(r"\bto date\b", "", text)
    header_words = set(text.split()) - _FILLER_WORDS
    if not all(word in _MEASURE_WORDS or word in _CATEGORY_WORDS for word in header_words):
        return None
    measures = {_MEASURE_WORDS[word] for word in header_words if word in _MEASURE_WORDS}
    categories = {_CATEGORY_WORDS[word] for word in header_words if word in _CATEGORY_WORDS}
    if len(measures) != 1 or len(categories) > 1:
        return None
    [measure] = measures
    if not categories:
        return measure
    [category] = categories
    if category == "net":
        return f"net_{measure}"
    return f"{measure}_{category}"


@lru_cache(maxsize=4096)
def match_header(header: str, field_names: tuple[str, ...]) -> HeaderMatch | None:
    """Which of these fields a header names, if any."""
    header = header[:_MOST_OF_A_HEADER]
    text = squeezed(header)
    loss_field = _loss_field(header)
    for name in field_names:
        if text in _USUAL_HEADERS[name] or name == loss_field:
            return HeaderMatch(name, is_clear=True)
    for name in field_names:
        if text in _VAGUE_HEADERS[name]:
            return HeaderMatch(name, is_clear=False)
    return None


def looks_like_money(header: str) -> bool:
    """Whether a header suggests amounts, as Paid to Date does and Date Paid does not."""
    if not re.search("paid|payment|reserve|incurred|outstanding|recover|payroll|wages", header.lower()):
        return False
    header_words = words(header).replace("to date", "").split()
    return {"date", "on", "period"}.isdisjoint(header_words)
