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
_Text = Annotated[str | None, Form()]


class Upload:
    def __init__(
        self,
        kind: Annotated[Literal["loss-run", "payroll", "roster", "policies"], Form()],
        file: Annotated[UploadFile, File(description="CSV, TSV or XLSX.")],
        mapping: Annotated[UploadFile | None, File(description="TOML.")] = None,
        valued_on: _Text = None,
        policy_id: _Text = None,
        group_id: _Text = None,
        policy_year: _Text = None,
        employer_type: _Text = None,
        sheet: _Text = None,
        date_order: _Text = None,
        decimal_mark: _Text = None,
        repeated_rows: _Text = None,
    ) -> None:
        self.kind, self.name = kind, file.filename or "upload"
        fixed: dict[str, object] = {"valued_on": valued_on, "policy_id": policy_id, "group_id": group_id}
        self.mapping = ImportMapping.parse(mapping.file.read(MAX_BYTES + 1) if mapping else b"", "The mapping").changed(
            fixed | {"policy_year": policy_year, "employer_type": employer_type},
            sheet=sheet,
            date_order=date_order,
            decimal_mark=decimal_mark,
            repeated_rows=repeated_rows,
        )
        # It is deleted when nothing refers to it any more.
        self._copy = tempfile.NamedTemporaryFile(prefix="compledger-")  # noqa: SIM115
        shutil.copyfileobj(file.file, self._copy)
        self._copy.flush()

    def into(self, ledger: Ledger, *, dry_run: bool, good_rows: bool) -> ImportReport:
        path = Path(self._copy.name)
        return ledger.import_file(self.kind, path, self.mapping, dry_run=dry_run, good_rows=good_rows, name=self.name)


UploadForm = Annotated[Upload, Depends()]


@dataclass
class CheckedUpload:
    token_id: str
    # None once it is imported.
    upload: Upload | None
    report: ImportReport


class KeptUploads:
    """The last few, between their check and their import."""

    def __init__(self) -> None:
        self._kept: dict[str, CheckedUpload] = {}
        self._lock = threading.Lock()

    def keep(self, checked: CheckedUpload) -> str:
        key = secrets.token_urlsafe(16)
        with self._lock:
            self._kept = dict(list(self._kept.items())[1 - _MOST_KEPT :]) | {key: checked}
        return key

    def find(self, key: str, token_id: str) -> CheckedUpload:
        found = self._kept.get(key)
        if found is None or found.token_id != token_id:
            raise NotFound("That upload is no longer kept. Choose the file again")
        return found
