"""The study's six settings, and which of them the files given allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tbcalib.catalogue.prepare import prepare
from tbcalib.data.ages.contacts import matrices_among
from tbcalib.data.ages.tables import holds_ages
from tbcalib.data.diseases import malaria, unaids
from tbcalib.data.tables import files_in
from tbcalib.data.who.files import open_who_file
from tbcalib.errors import InputError
from tbcalib.evidence.gather import who_files
from tbcalib.evidence.request import Request
from tbcalib.models.future import DRIFT
from tbcalib.notes import remark
from tbcalib.problem import Problem
from tbcalib.studies.editions import with_edition
from tbcalib.studies.refits import fixing

DISEASES = {"HIV": ("ZAF", "MWI"), "TB": ("ZAF", "BRA"), "malaria": ("BEN", "UGA")}
"""In the order of Table S2. The paper names HIV's countries; the others are assumed."""
MODELS = {"HIV": "hiv", "TB": "cilloni", "malaria": "griffin"}
LAST_TB_YEAR = 2018


def key_of(disease: str, iso3: str) -> str:
    """The name of a fit's folder."""
    return f"{disease.lower()}_{iso3}"


@dataclass
class Found:
    """`remarks` say what is left out, or is not as in the paper."""

    problems: dict[str, Problem] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    contacts: Path | None = None


def _refuse_unused(paths: Sequence[Path], used: set[Path]) -> None:
    for given in paths:
        if used.isdisjoint(files_in(given)) and not holds_ages(given):
            raise InputError(
                f"{given} holds nothing that this study uses, and subfolders are not searched. Give WHO's TB files; "
                f"{unaids.FORMAT}; {malaria.FORMAT}; {malaria.NETS_FORMAT}; tables by age; or a contact matrix."
            )


def at_one_year(problem: Problem) -> Problem:
    """As the paper sets up malaria: one recent year is fitted, and only nets and treatment have changed since 2000."""
    year = problem.last_fitted_year
    kept, earlier = ([t for t in problem.targets if (t.year == year) == flag] for flag in (True, False))
    still = fixing(problem, {name: 0 for name in problem.priors if name.endswith(("_trend", "_trend_sd"))})
    note = (
        f"Only {year} is fitted, and nothing drifts, as in Hogan et al. (2020). Earlier years are set beside the fit."
    )
    return replace(
        still,
        targets=tuple(kept),
        unfitted=(*earlier, *problem.unfitted),
        notes=(*problem.notes, remark("setting", problem.place.name, note)),
    )


def find(paths: Sequence[Path]) -> Found:
    every = list(dict.fromkeys(path for given in paths for path in files_in(given)))
    of_tb, matrices = [path for path in every if open_who_file(path)], matrices_among(every)
    if len(matrices) > 1:
        raise InputError(f"{matrices[0]} and {matrices[1]} are both contact matrices. Give one of them with --data.")
    of_hiv, of_malaria = unaids.find(paths), malaria.find(paths)
    _refuse_unused(paths, {*of_tb, *matrices, *(x.path for x in (*of_hiv, of_malaria, malaria.find_nets(paths)) if x)})
    found, requests = Found(contacts=next(iter(matrices), None)), dict[str, dict[str, Any]]()
    for disease, given, form in (("HIV", of_hiv, unaids.FORMAT), ("malaria", of_malaria, malaria.FORMAT)):
        if given:
            requests[disease] = {"data": paths, "model": MODELS[disease]}
        else:
            found.remarks.append(f"{disease[0].upper()}{disease[1:]} is left out: give --data {form}.")
    sources = [given for given in paths if set(files_in(given)) & set(of_tb)]
    if who := who_files(sources)[0]:
        chosen, caution = with_edition(sources, who, LAST_TB_YEAR)
        requests["TB"] = {
            "data": chosen,
            "model": MODELS["TB"],
            "strata": "resistance,hiv",
            "until": LAST_TB_YEAR,
            "future": DRIFT,
        }
        found.remarks += [caution.strip()] * bool(caution)
    else:
        found.remarks.append("TB is left out: give WHO's files with --data, or get them with `tbcalib data fetch`.")
    for disease, countries in DISEASES.items():
        for iso3 in countries if disease in requests else ():
            problem = prepare(Request(iso3, **requests[disease]))
            found.problems[key_of(disease, iso3)] = at_one_year(problem) if disease == "malaria" else problem
    return found
