"""The examples in the OpenAPI document. They are figures of examples/first-book.jsonl."""

EVENT = {
    "specversion": "1.0",
    "id": "8841",
    "source": "claims",
    "type": "payment.made",
    "time": "2011-03-04T15:00:00Z",
    "data": {"payment_id": "P9", "claim_id": "C1", "paid_on": "2011-03-04", "category": "medical", "amount": "412.50"},
}
INTAKE = {
    "accepted": 1,
    "duplicates": 0,
    "rejected": 1,
    "rejections": [{"place": "event 2", "field": "data.amount", "reason": "'1.005' has more than two decimals"}],
}
MODIFIER = {
    "policy_id": "CITY",
    "name": "Example City",
    "policy_year": 2011,
    "as_of": "2011-06-30",
    "status": "final",
    "plan": "ohio-public-2011",
    "expected_losses": "206000.00",
    "limited_expected_losses": "185400.00",
    "limited_losses": "155000.00",
    "credibility": "0.350",
    "individual_em": "0.94",
    "group_id": None,
    "group_em": None,
    "break_even_factor": None,
    "em": "0.94",
    "problems": [],
    "warnings": [],
}
CLAIM = {
    "claim_id": "C1",
    "policy_id": "CITY",
    "injury_date": "2006-05-02",
    "kind": "lost_time",
    "status": "open",
    "paid": "150000.00",
    "recovered": "0.00",
    "outstanding": "0.00",
    "incurred": "150000.00",
    "expense_paid": "0.00",
    "expense_outstanding": "0.00",
}
RESERVE = {
    "accident_year": 2006,
    "age_months": 66,
    "paid": "150000.00",
    "outstanding": "0.00",
    "incurred": "150000.00",
    "factor_to_ultimate": "1.000000",
    "ultimate": "150000.00",
    "ibnr": "0.00",
    "origin": "2006",
    "unpaid": "0.00",
    "complete": True,
}
INVOICE = {
    "number": "000001",
    "policy_id": "CITY",
    "name": "Example City",
    "month": "2011-01",
    "invoice_date": "2011-02-01",
    "due_on": "2011-03-01",
    "amount": "11200.50",
    "lines": [
        {
            "kind": "deductible",
            "item": "claim",
            "policy_id": "CITY",
            "policy_year": 2011,
            "claim_id": claim_id,
            "description": f"Claim {claim_id}, deductible 25,000.00",
            "paid_to_date": paid,
            "owed_to_date": paid,
            "billed_before": "0.00",
            "amount": paid,
            "em": None,
        }
        for claim_id, paid in (("D1", "10000.00"), ("D2", "1200.50"))
    ],
}
