"""The small pieces that the console's pages are made of."""

import re
from decimal import Decimal

import pytest

from compledger import NotFound, UsageError
from compledger.events.codes import Code
from compledger.services.console.charts import Reading, brief_dollars, line_chart
from compledger.services.console.pages import as_problem
from compledger.services.web.uploads import CheckedUpload, KeptUploads


def test_an_error_shown_above_a_form_keeps_its_sentence_and_has_a_code():
    problem = as_problem(UsageError("per_claim: is required"))
    assert problem == "per_claim: is required"
    assert problem.code is Code.REQUEST_NOT_ANSWERED


def test_the_last_eight_uploads_are_kept_each_for_its_own_token():
    uploads = KeptUploads()
    oldest_id, *kept_ids = [uploads.keep(CheckedUpload("ours", None, number)) for number in range(9)]
    assert [uploads.find(upload_id, "ours").report for upload_id in kept_ids] == [1, 2, 3, 4, 5, 6, 7, 8]
    with pytest.raises(NotFound):
        uploads.find(oldest_id, "ours")
    with pytest.raises(NotFound):
        uploads.find(kept_ids[0], "another token")


def test_a_chart_spans_its_frame_in_round_steps_and_leaves_out_what_is_unknown():
    readings = {
        "2010": [Reading(12, Decimal(1000)), Reading(24, None), Reading(36, Decimal(3500))],
        "2011": [Reading(12, None)],
    }
    chart = line_chart("Paid", readings, x_label=str, y_label=brief_dollars)
    assert [tick.label for tick in chart.y_ticks] == ["$0", "$1k", "$2k", "$3k", "$4k"]
    # The plot runs from 64 to 680 across, and from 218 up to 14, so each 1,000 is 51 high.
    [line] = chart.lines
    assert [(point.x, point.y) for point in line.points] == [(64, 167), (680, 39.5)]
    assert line_chart("Paid", {"2011": readings["2011"]}, x_label=str, y_label=brief_dollars) is None


def test_the_home_page_marks_current_figures_as_good(server):
    page = server.console("viewer").get("/").text
    assert re.search(r'<div class="card good">\s*<dt>Figures as of [^<]*</dt>\s*<dd class="value">Current<', page)
