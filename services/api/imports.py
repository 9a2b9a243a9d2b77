"""Routes that import spreadsheets."""

from typing import Annotated

from fastapi import Form, Response

from compledger.services.api.routing import Page, answer, router
from compledger.services.imports.report import ImportReport
from compledger.services.imports.revisions import Import
from compledger.services.imports.run import Undoing
from compledger.services.web.parameters import Asker, query
from compledger.services.web.uploads import Uploaded

ROUTERS = viewing, importing = router("Imports", "viewer", whole_book=True), router("Imports", "admin")


@viewing.get("/imports", response_model=list[Import])
def imports(caller: Asker, page: Page) -> Response:
    """Every import, with who made it and whether it was undone."""
    return page.of(caller.ledger.imports())


@importing.post("/imports", response_model=ImportReport)
def import_file(
    caller: Asker,
    upload: Uploaded,
    dry_run: Annotated[bool, Form()] = False,
    good_rows: Annotated[bool, Form(description="If some rows have errors, import the rest.")] = False,
) -> Response:
    """As `compledger import`. A file with errors is still a 200: read `rejected` and `outcome`."""
    return answer(caller, upload.into(caller.ledger, dry_run=dry_run, good_rows=good_rows))


@importing.post("/imports/undo", response_model=Undoing)
def undo_import(caller: Asker, number: Annotated[int, query("An import's number.", 1)]) -> Response:
    """Retracts an import's events, and brings back what it replaced."""
    return answer(caller, caller.ledger.undo_import(number))
