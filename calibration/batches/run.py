"""Do what a batch's folder lacks, and keep its summary true after every country."""

import csv
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tbcalib.batches.cluster import Cluster
from tbcalib.batches.isolation import Failed
from tbcalib.batches.job import DIGEST, Job, is_of_this_version
from tbcalib.batches.lock import sole_writer
from tbcalib.batches.members import Member
from tbcalib.batches.overview import render_overview
from tbcalib.batches.tables import USABLE, summary_table, totals_table
from tbcalib.errors import InputError
from tbcalib.progress import Progress
from tbcalib.runs import folder
from tbcalib.runs.csv_files import to_csv
from tbcalib.runs.saving import replace_run
from tbcalib.text import listed

FILES = ("summary.csv", "totals.csv", "index.html")


@dataclass(frozen=True)
class BatchResult:
    """Made by `tbcalib.batch`: the contents of summary.csv and totals.csv."""

    summary: pd.DataFrame
    totals: pd.DataFrame

    @property
    def complete(self) -> bool:
        """Whether each country has a fit that can be used, or was refused for a stated reason."""
        return bool(self.summary.status.isin([*USABLE, "refused"]).all())


def _stored(path: Path) -> dict[str, Any] | None:
    """The digest of the run in a folder, if the batch made that run and it is whole."""
    try:
        digest, manifest = (json.loads((path / name).read_bytes()) for name in (DIGEST, folder.MANIFEST))
        whole = all((path / name).is_file() for name in ("posterior.nc", "model.json", "diagnostics.json"))
        keys = {"fingerprint", "row", "totals", "curves"}
        return dict(digest) if whole and digest["id"] == manifest["id"] and keys <= set(digest) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _of_other_versions(out: Path) -> list[str]:
    """The countries in a folder's summary whose runs another version made. This one cannot put them back in it."""
    try:
        lines = (out / FILES[0]).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError:
        return []
    fitted = {row[0] for row in csv.reader(lines) if row[1:] and row[1] in (*USABLE, "failed_checks")}
    digests = {path.parent.name: _stored(path.parent) for path in sorted(out.glob(f"*/{DIGEST}"))}
    return [
        iso3
        for iso3, digest in digests.items()
        if digest and iso3 in fitted and not is_of_this_version(digest["fingerprint"])
    ]


@dataclass
class Batch:
    """`job_for` takes an ISO3 code, and raises `InputError` for a country that cannot be fitted."""

    members: Sequence[Member]
    job_for: Callable[[str], Job]
    out: Path
    source: str
    progress: Progress

    def __post_init__(self) -> None:
        self._digests: dict[str, dict[str, Any]] = {}

    def _record(self, iso3: str, outcome: dict[str, Any] | Failed) -> None:
        self._digests[iso3] = {"row": vars(outcome)} if isinstance(outcome, Failed) else outcome

    def _job(self, iso3: str) -> Job | None:
        try:
            return self.job_for(iso3)
        except Exception as error:  # One country's fault must not end the others.
            self._record(iso3, Failed.by(error))
        self.progress.say(f"{iso3}: {self._digests[iso3]['row']['status']}. {self._digests[iso3]['row']['reason']}")
        return None

    def _missing(self, *, force: bool) -> list[str]:
        """The countries that have no result from these inputs. Another result is replaced only with `force`."""
        missing = []
        changed = []
        for iso3 in (member.iso3 for member in self.members):
            self._record(iso3, Failed("pending", "Not fitted yet. Run the same command to go on."))
            if not any(os.path.lexists(self.out / iso3 / name) for name in folder.FIT_FILES):
                missing.append(iso3)
            elif job := self._job(iso3):
                digest = _stored(self.out / iso3)
                parts = [k for k, x in job.fingerprint().items() if x != digest["fingerprint"].get(k)] if digest else []
                if digest and not parts:
                    self._record(iso3, digest)
                else:
                    missing.append(iso3)
                    changed.append(f"{iso3} ({', '.join(parts) or 'incomplete, or not made by this batch'})")
        if changed and not force:
            raise InputError(
                f"{self.out} holds runs that differ from what is asked: {'; '.join(changed[:8])}"
                f"{' and more' * (len(changed) > 8)}. Add --force to fit those again, or give another --out."
            )
        return missing

    def _write_summary(self) -> BatchResult:
        summary = summary_table(self.members, self._digests)
        totals = totals_table(self.members, self._digests)
        warning = "APPROXIMATE (--quick): do not quote" if summary.status.eq("approximate").any() else ""
        page = render_overview(summary, totals, self._digests, self.source).encode()
        folder.write_files(
            self.out, dict(zip(FILES, (*(to_csv(x, warning) for x in (summary, totals)), page), strict=True))
        )
        return BatchResult(summary, totals)

    def _fit(self, cluster: Cluster, missing: Sequence[str]) -> None:
        jobs = ((iso3, job) for iso3 in missing if (job := self._job(iso3)))
        for iso3, files in cluster.run(jobs):
            if not isinstance(files, Failed):
                replace_run(self.out / iso3, files, self.progress, ours=[DIGEST])
            self._record(iso3, files if isinstance(files, Failed) else json.loads(files[DIGEST]))
            row = self._digests[iso3]["row"]
            left = self._write_summary().summary.status.eq("pending").sum()
            self.progress.say(f"{iso3}: {row['status']} ({left} to go). {row['reason']}".rstrip())
            if row.get("serious_misses"):
                self.progress.say(
                    f"WARNING: {iso3} contradicts evidence that it was not fitted to: {row['serious_misses']}."
                )

    def run(self, cluster: Cluster, room: int, *, force: bool) -> BatchResult:
        """`room` is the bytes that a country needs."""
        with sole_writer(self.out, FILES, self.progress):
            if not force and (others := _of_other_versions(self.out)):
                raise InputError(
                    f"{self.out} holds the results of another version of tbcalib, for {listed(others, '')}. They "
                    "still open, but cannot be mixed with this version's. Give another --out to keep them, or add "
                    "--force to replace the summary and the runs asked for, with their scenarios and briefs."
                )
            missing = self._missing(force=force)
            folder.check_destination(self.out, force=True, files=FILES, room=room * len(missing))
            for iso3 in missing:
                folder.check_destination(self.out / iso3, force=True, room=room)
            self.progress.say(f"{len(missing)} of {len(self.members)} countries are still to be fitted.")
            self._write_summary()
            self._fit(cluster, missing)
            return self._write_summary()
