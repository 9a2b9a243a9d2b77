"""The fields that an import reads, and the headers and words that files usually have for them."""

import re
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

from compledger.rules.cells import words

CATEGORIES = "medical", "indemnity", "expense"


class Field(NamedTuple):
    """`spellings` has commas between them and bars between a word's forms. `vague` ones count if no other is there."""

    holds: Literal["id", "class", "date", "year", "amount", "choice", "text"]
    spellings: str = ""
    vague: str = ""
    choices: dict[str, str] = {}  # noqa: RUF012


def _expanded(spellings: str) -> set[str]:
    phrases = (product(*(word.split("|") for word in phrase.split())) for phrase in spellings.split(",") if phrase)
    return {"".join(parts) for phrase in phrases for parts in phrase}


def squeezed(text: str) -> str:
    return words(text).replace(" ", "")


def _choices(**meanings: str) -> dict[str, str]:
    return {said: meant for meant, spellings in meanings.items() for said in {squeezed(meant), *_expanded(spellings)}}


_NUMBER = "id|number|no|num|nbr|ref|reference"
_YES_OR_NO = _choices(yes="y,true,1,x", no="n,false,0")
_AMOUNT = Field("amount")

FIELDS = {
    "claim_id": Field("id", f"claim|clm {_NUMBER}", f"claim,file|case|loss {_NUMBER}"),
    "policy_id": Field(
        "id", f"policy|pol {_NUMBER},policy", f"member|employer|risk|insured|account {_NUMBER},member policy |{_NUMBER}"
    ),
    "group_id": Field("id", f"group|grp {_NUMBER}|code", "group"),
    "accident_id": Field("id", f"accident|occurrence|catastrophe {_NUMBER}"),
    "class_code": Field(
        "class", f"|manual|ncci|wc|comp class|classification code|{_NUMBER}|,manual {_NUMBER}|code", "code,manual"
    ),
    "injury_date": Field(
        "date",
        "injury|loss|accident|incident|occurrence|inj|acc date|dt,date |of injury|loss|accident|incident,doi,dol,doa",
    ),
    "reported_on": Field("date", "reported on|date,report date,date reported", "reported"),
    "valued_on": Field(
        "date", "valued on|at|date|asof,valuation|evaluation|eval|val date|dt,as of |date,date valued", "valuation"
    ),
    "period_start": Field(
        "date", "period|payroll|payperiod start|begin|from|beginning |date,start|begin|from date", "start,from,begin"
    ),
    "period_end": Field(
        "date", "period|payroll|payperiod end|to|ending |date,end|to|through|thru date", "end,to,through,thru"
    ),
    "effective_on": Field(
        "date", "|policy|coverage effective|eff|inception on|date|dt|", "|policy|coverage start date,since"
    ),
    "year": Field("year", "|calendar|payroll year"),
    "policy_year": Field("year", "policy|rating|program|plan year|yr,py", "year"),
    "kind": Field(
        "choice",
        "claim|claimant|benefit type|kind,type of claim",
        "type,injury|loss type",
        _choices(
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
        "type",
        _choices(private="pa,private employer", public="pec,public employer |taxingdistrict"),
    ),
    "program": Field(
        "choice",
        "group|rating program",
        choices=_choices(experience="|group experience |rating", retro="|group retro|retrospective |rating"),
    ),
    "stop_loss": Field("choice", "aggregate stop loss", choices=_YES_OR_NO),
    "name": Field("text", "employer|insured|company|policy|business|member name", "employer,insured,company"),
    "group_name": Field("text", vague="name"),
    "sponsor": Field("text", "sponsor name,sponsoring organization"),
    "payroll": Field(
        "amount", "|total|gross|reported|reportable|audited payroll|wages|remuneration |amount|usd", "amount,exposure"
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
    **{f"{measure}_{category}": _AMOUNT for measure in ("paid", "outstanding", "incurred") for category in CATEGORIES},
    **dict.fromkeys(("paid", "outstanding", "incurred"), _AMOUNT),
}

_MEASURES = _choices(
    paid="pd,payment,payments", outstanding="os,reserve,reserves,reserved,res,rsv,unpaid", incurred="inc,incd"
)
_CATEGORIES = _choices(medical="med", indemnity="ind,indem,comp,compensation", expense="exp,expenses,alae", net="")
_FILLERS = _expanded("total,tot,amount,amt,loss,losses,case,usd,gross,current,cumulative,itd,remaining,balance")
_USUAL = {name: {squeezed(name), *_expanded(field.spellings)} for name, field in FIELDS.items()}
_VAGUE = {name: _expanded(field.vague) for name, field in FIELDS.items()}


def _loss_figure(header: str) -> str | None:
    """Med Paid, Paid - Medical and Total Medical Paid to Date are all the same words."""
    said = set(re.sub(r"\bto date\b", "", re.sub(r"\bo s\b", "os", words(header))).split()) - _FILLERS
    measures, categories = ({table[word] for word in said if word in table} for table in (_MEASURES, _CATEGORIES))
    if len(measures) != 1 or len(categories) > 1 or not all(word in _MEASURES or word in _CATEGORIES for word in said):
        return None
    return "_".join([*categories, *measures] if categories == {"net"} else [*measures, *categories])


@lru_cache(maxsize=4096)
def field_of(header: str, among: tuple[str, ...]) -> tuple[str, bool] | None:
    """The field that a header names, and whether it names it clearly."""
    said, figure = squeezed(header[:200]), _loss_figure(header[:200])
    for spellings in (_USUAL, _VAGUE):
        for name in among:
            if said in spellings[name] or name == figure:
                return name, spellings is _USUAL
    return None


def looks_like_money(header: str) -> bool:
    return bool(re.search("paid|payment|reserve|incurred|outstanding|recover|payroll|wages", header.lower())) and not (
        {"date", "on", "period"} & set(words(header).replace("to date", "").split())
    )
