"""The file around a document: its format version, its checksum, and a write that cannot be left half done."""

import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from aggreg._errors import AggregError
from aggreg.diagnostics import Findings, GroupedFindings
from aggreg.storage._codec import PICKLE_INSTEAD
from aggreg.storage._document import from_document, groups_from_document, groups_to_document, to_document
from aggreg.storage._migrations import migrate
from aggreg.storage._schema import VERSION

FORMAT = "aggreg-result"
# Version 1 wrote a few hundred bytes for each of at most 5,000 candidates, and a spline's knots.
_LARGEST_FILE = 256 * 2**20


def checksum(document: Any) -> str:
    """Of the content and not its layout, so that re-indenting or changing line endings does no harm."""
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise AggregError(f"path must be the name of a file, as text or a pathlib.Path, but it is {path!r}.")
    return Path(path)


def write(findings: Findings | GroupedFindings, path: str | os.PathLike[str]) -> None:
    document = to_document(findings) if isinstance(findings, Findings) else groups_to_document(findings)
    text = json.dumps(
        {"format": FORMAT, "version": VERSION, "sha256": checksum(document), "result": document}, indent=1
    )
    if len(text) >= _LARGEST_FILE:
        raise AggregError(
            f"This result would take over {_LARGEST_FILE >> 20} MB, more than load reads. {PICKLE_INSTEAD}"
        )
    target = _path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {target.name}: the folder {target.parent} does not exist. Create it first."
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Findings | GroupedFindings:
    remedy = "Restore it from a copy, or fit and save again."
    with _path(path).open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise AggregError(
            f"{path} is over {_LARGEST_FILE >> 20} MB, more than save() ever writes. Pass a file that it wrote."
        )
    try:
        saved = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise AggregError(
            f"{path} is not valid JSON: it was cut short, or save() did not write it. {remedy}"
        ) from error
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise AggregError(f"{path} is not a saved aggreg result. Pass a file that save() wrote.")
    version = saved.get("version")
    if type(version) is int and version > VERSION:
        raise AggregError(
            f"{path} has format version {version}, which is newer than this aggreg reads ({VERSION}). Upgrade aggreg."
        )
    try:
        if type(version) is not int or version < 1 or saved["sha256"] != checksum(saved["result"]):
            raise ValueError("its checksum or version does not match its content")
        with np.errstate(all="ignore"):
            return _checked(migrate(saved["result"], version), version)
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise AggregError(f"{path} was edited or damaged after it was saved: {reason}. {remedy}") from error


def _checked(document: Any, version: int) -> Findings | GroupedFindings:
    """Printing a page reads all the findings, so that a fault shows now and not in later use."""
    from aggreg.report.overviews import groups_page
    from aggreg.report.summary import summarise

    if "groups" not in document:
        findings = from_document(document, version)
        summarise(findings, findings.evaluation.scores, 0.05).as_text()
        return findings
    groups = groups_from_document(document, version)
    groups_page(groups, groups.brief_scores()).as_text()
    for each in groups.fits.values():
        summarise(each, each.evaluation.scores, 0.05)
    return groups
