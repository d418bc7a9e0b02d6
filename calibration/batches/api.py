"""`tbcalib.batch`."""

from dataclasses import replace
from pathlib import Path

from tbcalib.api import settings_of
from tbcalib.batches.cluster import Cluster
from tbcalib.batches.job import Job
from tbcalib.batches.members import choose_members
from tbcalib.batches.run import Batch, BatchResult
from tbcalib.catalogue import DEFAULT, built_in
from tbcalib.catalogue.prepare import prepare, with_model
from tbcalib.catalogue.scenarios import read_scenarios, standard_scenarios
from tbcalib.data.headers import tables_in
from tbcalib.data.place_rows import names_countries
from tbcalib.errors import InputError
from tbcalib.evidence.gather import who_files_for
from tbcalib.evidence.request import Request
from tbcalib.options.declare import takes
from tbcalib.options.sampling import Settings
from tbcalib.options.verbs import BatchOptions, ClusterOptions
from tbcalib.priors import read_priors
from tbcalib.progress import Progress, as_progress
from tbcalib.resources import user_path
from tbcalib.runs.folder import ROOM
from tbcalib.scenarios.checks import HORIZON, check_scenarios, horizon_for


def _check_shared(request: Request, countries: int) -> None:
    """Refuse once what would be refused for every country, and figures that cannot be every country's."""
    _ = request.last_year
    if request.priors is not None:
        read_priors(request.priors)
    for path in filter(None, (request.targets, request.monthly)) if countries > 1 else ():
        if not any(map(names_countries, tables_in([Path(path)]))):
            raise InputError(f"{path} does not say whose figures it holds. Add a column iso3 or country.")
    if request.population is not None:
        raise InputError("A batch takes each country's population from its data. Leave out --population.")


def many_countries(options: ClusterOptions) -> tuple[Request, Settings, Cluster, Progress]:
    """What a batch and a validation share. The request has its model, and is for no country yet."""
    settings = settings_of(options)
    reporter = as_progress(options.progress)
    cluster = Cluster(options.scheduler, options.cores, options.timeout, reporter, insecure=options.insecure)
    return with_model(Request.of("any", options))[0], settings, cluster, reporter


@takes(BatchOptions)
def batch(options: BatchOptions) -> BatchResult:
    """`run` each country into `out`/ISO3, here or on the Dask cluster `scheduler` (an address, or the object).

    A cluster without keys is refused, unless `insecure` is set.
    Called again, it does only what is missing; `force` lets it replace runs whose inputs or settings have changed.

    Returns
    -------
    BatchResult
        The contents of summary.csv and totals.csv.

    Examples
    --------
    >>> tbcalib.batch(["India", "Kenya"], "runs/two").summary
    """
    request, settings, cluster, reporter = many_countries(options)
    countries = options.countries
    scenarios = options.scenarios
    out = options.out
    horizon = HORIZON if options.horizon is None else options.horizon
    # Another model may have scenarios of its own, which are known only with each country.
    horizon_for(
        [] if scenarios is None or request.model is not built_in(DEFAULT) else read_scenarios([scenarios]), horizon
    )
    who, how = who_files_for(request)
    members = choose_members([countries] if isinstance(countries, str) else countries, options.group, who)
    _check_shared(request, len(members))

    def job_for(iso3: str) -> Job:
        problem = prepare(replace(request, country=iso3))
        projected = standard_scenarios(problem) if scenarios is None else read_scenarios([scenarios], problem)
        check_scenarios(problem, projected, horizon)
        return Job(problem, settings, tuple(projected), horizon)

    source = f"WHO's files, {how}" if who else "bundled targets" if request.needs.tb else "your tables"
    reporter.say(f"Countries: {len(members)}, from {source}.")
    room = ROOM // 5 if settings.quick else ROOM
    work = Batch(members, job_for, user_path(out), source, reporter)
    result = work.run(cluster, room, force=options.force)
    if result.summary.status.eq("refused").all():
        raise InputError(f"No country could be fitted. The first: {result.summary.reason[0]}")
    reporter.say(f"Wrote {Path(out, 'index.html')}")
    return result
