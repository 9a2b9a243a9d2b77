"""A file sent for import, with the options of its form. The API and the console take the same one."""

import secrets
import shutil
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from fastapi import Depends, File, Form, UploadFile

from compledger.events.errors import NotFound
from compledger.events.toml_files import MAX_BYTES
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import ImportReport
from compledger.services.ledger import Ledger

_MOST_KEPT = 8
_OptionalField = Annotated[str | None, Form()]


class Upload:
    """A copy of a file that was sent, and the mapping to read it by. The constructor's arguments are the form."""

    def __init__(
        self,
        kind: Annotated[Literal["loss-run", "payroll", "roster", "policies"], Form()],
        file: Annotated[UploadFile, File(description="CSV, TSV or XLSX.")],
        mapping: Annotated[UploadFile | None, File(description="TOML.")] = None,
        valued_on: _OptionalField = None,
        policy_id: _OptionalField = None,
        group_id: _OptionalField = None,
        policy_year: _OptionalField = None,
        employer_type: _OptionalField = None,
        sheet: _OptionalField = None,
        date_order: _OptionalField = None,
        decimal_mark: _OptionalField = None,
        repeated_rows: _OptionalField = None,
    ) -> None:
        self.file_kind = kind
        self.file_name = file.filename or "upload"
        constants: dict[str, object] = {
            "valued_on": valued_on,
            "policy_id": policy_id,
            "group_id": group_id,
            "policy_year": policy_year,
            "employer_type": employer_type,
        }
        self.mapping = _read_mapping(mapping).changed(
            constants,
            sheet=sheet,
            date_order=date_order,
            decimal_mark=decimal_mark,
            repeated_rows=repeated_rows,
        )
        # The copy outlives the request, and is deleted when nothing refers to it any more.
        self._copy = tempfile.NamedTemporaryFile(prefix="compledger-")  # noqa: SIM115
        shutil.copyfileobj(file.file, self._copy)
        self._copy.flush()

    def import_into(self, ledger: Ledger, *, dry_run: bool, good_rows: bool) -> ImportReport:
        return ledger.import_file(
            self.file_kind,
            Path(self._copy.name),
            self.mapping,
            dry_run=dry_run,
            good_rows=good_rows,
            name=self.file_name,
        )


def _read_mapping(mapping_file: UploadFile | None) -> ImportMapping:
    toml = b""
    if mapping_file:
        # One byte past the limit, so that the parser can tell that it is too large.
        toml = mapping_file.file.read(MAX_BYTES + 1)
    return ImportMapping.parse(toml, "The mapping")


UploadForm = Annotated[Upload, Depends()]


@dataclass
class CheckedUpload:
    """An upload with its latest report: the dry run's, and then the import's."""

    token_id: str
    # None once it is imported.
    upload: Upload | None
    report: ImportReport


class KeptUploads:
    """The last few uploads, kept between their check and their import."""

    def __init__(self) -> None:
        self._kept: dict[str, CheckedUpload] = {}
        self._lock = threading.Lock()

    def keep(self, checked: CheckedUpload) -> str:
        """Gives the id to find it by."""
        upload_id = secrets.token_urlsafe(16)
        with self._lock:
            self._kept[upload_id] = checked
            if len(self._kept) > _MOST_KEPT:
                oldest_id = next(iter(self._kept))
                del self._kept[oldest_id]
        return upload_id

    def find(self, upload_id: str, token_id: str) -> CheckedUpload:
        """An upload is found only by the token that sent it."""
        checked = self._kept.get(upload_id)
        if checked is None or checked.token_id != token_id:
            raise NotFound("That upload is no longer kept. Choose the file again")
        return checked
