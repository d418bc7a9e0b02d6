"""A saved run, fitted again: from its folder alone, and with the same choices on other data."""

import json
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import fake_who
import fits
import numpy as np
import pandas as pd
import pytest

import tbcalib
from tbcalib import InputError, api
from tbcalib.catalogue.prepare import prepare
from tbcalib.catalogue.scenarios import read_scenario
from tbcalib.compat import group
from tbcalib.data.places import Place
from tbcalib.data.who import download
from tbcalib.evidence.choices import _is_of_place_alone
from tbcalib.evidence.request import Request
from tbcalib.hashes import hash_of_file
from tbcalib.notes import caution
from tbcalib.options import choices as kept
from tbcalib.progress import SILENT
from tbcalib.reruns import differences, edition
from tbcalib.reruns.carrying import asked_of
from tbcalib.reruns.recovery import recovered
from tbcalib.resources import who_folder
from tbcalib.runs.migrations import _note_of_2
from tbcalib.runs.sampling import SAMPLED_BY_USER

RELEASED = Path(__file__).parents[1] / "released"
FILES = {
    "mine.csv": "indicator,year,value,lower,upper\nmortality,2015,24,18,32\n",
    "mine.toml": '[detection_rate]\nuniform = [0.5, 1.3]\nsource = "A cohort"\n[contact_rate]\nuniform = [3, 9]\n',
    "people.csv": "year,population\n2000,5000000\n2022,7700000\n",
    "small.py": "from fits import small_tb\n\nbuild = small_tb\n",
}
SMALL = {"chains": 2, "draws": 30, "tune": 30, "rounds": 1, "projection_draws": 50, "seed": 7}


def write_edition(folder, last=2022, incidence=1.0):
    folder.mkdir()
    for name, table in fake_who.tables().items():
        cut = table[table.year <= last].copy()
        cut[[column for column in cut if column.startswith("e_inc_100k")]] *= incidence
        cut.to_csv(folder / f"{name}.csv", index=False)
    return folder


def write_files(folder):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def hashes_in(folder):
    return {path.name: hash_of_file(path) for path in folder.iterdir()}


def edited(run, copy, change):
    shutil.copytree(run, copy)
    manifest = json.loads((copy / "manifest.json").read_text())
    change(manifest)
    (copy / "manifest.json").write_text(json.dumps(manifest))
    return copy


def codes(notes):
    return [note.code for note in notes]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("rerun")
    write_edition(home / "old", 2016)
    write_edition(home / "new", 2019, 1.2)
    write_edition(home / "latest")
    write_files(home / "files")
    return home


@pytest.fixture(scope="module")
def run(home):
    """Of a user's model, on files that are then deleted."""
    files = write_files(home / "gone")
    fit = tbcalib.fit(
        "Namibia",
        data=shutil.copytree(home / "old", files / "who"),
        model=files / "small.py",
        targets=files / "mine.csv",
        priors=files / "mine.toml",
        population=files / "people.csv",
        withhold="notifications:2012",
        progress=False,
        **SMALL,
    ).with_future("held")
    fit.project(fits.cut(start=2021), horizon=2030)
    fit.brief(fit.compare(fits.jab(), threshold=700, income=2000, gains_until=2031))
    shutil.rmtree(files)
    return fit.save(home / "run", report=False)


@pytest.fixture
def problem_of(monkeypatch, tmp_path):
    """What a rerun would sample."""

    class Reached(Exception):
        pass

    def stop(problem, *_, **__):
        raise Reached(problem)

    def find(folder, out=tmp_path / "out", **options):
        with pytest.raises(Reached) as reached:
            tbcalib.rerun(folder, out, **{"progress": False} | options)
        return reached.value.args[0]

    monkeypatch.setattr(api, "sample", stop)
    return find


def again(earlier, data, **given):
    choices = edition.choices_in(earlier, Path("run"), given)
    return edition.problem_on(data, earlier, choices, given, SILENT)


def test_the_folder_alone_gives_the_same_draws_and_tables_in_a_new_process(run, shell, tmp_path):
    before = hashes_in(run)
    done = shell("rerun", run, "--out", tmp_path, "--cores", "1")
    assert (done.returncode, done.stdout) == (3, ""), done.stderr
    assert "The draws are the same" in done.stderr
    assert hashes_in(run) == before
    after = hashes_in(tmp_path)
    assert after.keys() == before.keys() >= {"brief.html", "options_value.csv"}
    assert all(after[name] == digest for name, digest in before.items() if name.endswith(".csv"))
    old, new = (tbcalib.load(folder, progress=False) for folder in (run, tmp_path))
    np.testing.assert_array_equal(*(group(fit.idata, "posterior").contact_rate for fit in (old, new)))
    assert new.problem.choices == old.problem.choices


def test_other_draws_are_told_with_their_cause(run):
    record = tbcalib.load(run, progress=False)._run.record
    other = replace(record, draws={**record.draws, "posterior/contact_rate": "other"})
    assert "another machine" in differences.on_draws(other, record)
    older = replace(other, versions={**record.versions, "numpy": "1.0"})
    assert "numpy 1.0 is now" in differences.on_draws(older, record)


def test_a_new_edition_keeps_every_choice_and_shows_what_moved(run, home, tmp_path):
    files = home / "files"
    new = tbcalib.rerun(run, tmp_path, data=home / "new", model=files / "small.py", progress=False)
    own = {"targets": files / "mine.csv", "priors": files / "mine.toml", "population": files / "people.csv"}
    options = {"model": files / "small.py", "withhold": "notifications:2012", "future": "held"}
    assert new.problem == prepare(Request("Namibia", home / "new", **own, **options))
    old, saved = (tbcalib.load(folder, progress=False) for folder in (run, tmp_path))
    assert saved.settings == old.settings
    assert saved._run.record.asked == old._run.record.asked
    assert not new.same_draws
    assert codes(new.differences) == ["years_changed", "discount_year_changed"]

    changes = new.changes.set_index(["kind", "scenario", "quantity"])
    incidence = changes.loc["burden", "", "incidence"]
    for side, folder in (("before", run), ("after", tmp_path)):
        table = pd.read_csv(folder / "estimates.csv").query("scenario == 'baseline' and indicator == 'incidence'")
        assert incidence[f"{side}_upper"] == pytest.approx(table.set_index("year").upper[2016])
    assert incidence.percent_change == pytest.approx(100 * (incidence.after_median / incidence.before_median - 1))
    assert incidence.change > 0
    assert changes.loc["today", "", "missed"][["before_years", "after_years"]].tolist() == ["2016", "2019"]
    assert changes.change[[("excess", "cut", "deaths"), ("value", "jab", "dalys_averted")]].notna().all()
    assert "Burden in 2016" in new.changes_in_text
    assert "* Before: FAILED ITS CHECKS" in new.changes_in_text


def test_the_earlier_folder_is_never_the_destination(run, problem_of, tmp_path):
    (tmp_path / "link").symlink_to(run)
    for out in (run, tmp_path / "link", run / "inside"):
        with pytest.raises(InputError, match="leaves as it is"):
            problem_of(run, out, force=True)
    other = shutil.copytree(run, tmp_path / "other")
    with pytest.raises(InputError, match="already holds a run"):
        problem_of(run, other)
    assert problem_of(run, other, force=True).place.name == "Namibia"


def test_what_is_needed_or_needless_is_named_before_sampling(run, home, cli, tmp_path):
    for arguments, message in (
        (["--data", home / "new"], "Also give --model small.py"),
        (["--until", "2015"], "--until needs --data"),
        (["--data", "fetched", "--data", "bundled", "--model", home / "files" / "small.py"], "cannot be combined"),
    ):
        status, _, error = cli("rerun", run, "--out", tmp_path / "out", *arguments)
        assert status == 2
        assert message in error
    assert not (tmp_path / "out").exists()


def test_draws_of_the_users_own_are_refused(run, problem_of, tmp_path):
    of_format_2 = _note_of_2("Caution: these draws were sampled by the user, from a PyMC model that may", "Namibia")
    for name, note in (("now", caution(SAMPLED_BY_USER, "posterior", "x").to_dict()), ("then", of_format_2)):
        with pytest.raises(InputError, match="sampled by a program of yours"):
            problem_of(edited(run, tmp_path / name, lambda manifest, note=note: manifest["notes"].append(note)))


def test_names_in_a_folder_are_neither_written_to_nor_run(run, home, problem_of, tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")

    def spoil(manifest):
        manifest["built_in"] = str(tmp_path / "trap.py")
        manifest["choices"]["files"]["targets"]["name"] = str(tmp_path / "written.csv")
        manifest["choices"]["files"]["priors"]["name"] = f"../../../../../../..{tmp_path}/written.toml"

    folder = edited(run, tmp_path / "spoiled", spoil)
    with pytest.raises(InputError, match="Also give --model"):
        problem_of(folder, data=home / "new")
    problem = problem_of(folder, data=home / "new", model=home / "files" / "small.py")
    assert problem.priors["detection_rate"].source == "A cohort"
    assert {path.name for path in tmp_path.iterdir()} == {"trap.py", "spoiled"}


def test_a_changed_copy_is_refused_and_a_removed_one_is_asked_for(run, home, problem_of, tmp_path):
    def with_content(name, content):
        return edited(run, tmp_path / name, lambda x: x["choices"]["files"]["priors"].update(content=content))

    options = {"data": home / "new", "model": home / "files" / "small.py"}
    with pytest.raises(InputError, match=r"its copy of mine\.toml was changed"):
        problem_of(with_content("changed", "eA=="), **options)
    with pytest.raises(InputError, match=r"Also give --priors mine\.toml"):
        problem_of(with_content("removed", ""), **options)


def test_a_large_file_is_not_kept_and_another_in_its_place_is_told(home, run, monkeypatch, tmp_path):
    monkeypatch.setattr(kept, "KEPT_BYTES", 10)
    earlier = prepare(Request("NAM", home / "old", model="cilloni", targets=home / "files" / "mine.csv"))
    with pytest.raises(InputError, match=r"Also give --targets mine\.csv"):
        again(earlier, home / "new")
    (tmp_path / "mine.csv").write_text(FILES["mine.csv"].replace("24", "25"))
    record = replace(tbcalib.load(run, progress=False)._run.record, problem=earlier)
    for path, is_told in ((home / "files" / "mine.csv", False), (tmp_path / "mine.csv", True)):
        notes = differences.on_new_data(record, earlier.choices, again(earlier, home / "new", targets=path))
        assert ("file_changed" in codes(notes)) == is_told


@pytest.mark.parametrize(
    ("option", "header", "row"),
    [
        ("targets", "indicator,year,value,lower,upper", "mortality,2015,24,18,32"),
        ("population", "year,population", "2015,6000000"),
        ("monthly", "year,month,notifications", "2020,4,600"),
    ],
)
def test_no_copy_is_kept_of_a_workbook_or_of_other_places_rows(tmp_path, option, header, row):
    ours = f"country,{header}\nNamibia,{row}\n"
    (tmp_path / "ours.csv").write_text(ours)
    (tmp_path / "both.csv").write_text(f"{ours}Angola,{row}\n")
    pd.read_csv(tmp_path / "ours.csv").to_excel(tmp_path / "ours.xlsx", index=False)
    place = Place("Namibia", "NAM", ((2015, 6e6),))
    found = {path.name for path in tmp_path.iterdir() if _is_of_place_alone(option, place, path)}
    assert found == {"ours.csv"}


def test_no_copy_is_kept_of_months_with_a_column_for_each_place(tmp_path):
    (tmp_path / "wide.csv").write_text("year,month,Namibia,Angola\n2020,1,500,4000\n2020,2,510,4100\n")
    assert not _is_of_place_alone("monthly", Place("Namibia", "NAM", ((2015, 6e6),)), tmp_path / "wide.csv")


def test_a_file_with_other_places_is_asked_for_again(home, tmp_path):
    both = tmp_path / "both.csv"
    both.write_text("country,indicator,year,value\nNamibia,mortality,2015,24\nAngola,mortality,2015,77\n")
    earlier = prepare(Request("NAM", home / "old", model="cilloni", targets=both))
    assert earlier.choices.files["targets"] == kept.OwnFile("both.csv", hash_of_file(both))
    with pytest.raises(InputError, match=r"Also give --targets both\.csv .*own place alone"):
        again(earlier, home / "new")


def test_another_worth_of_a_daly_is_told(tb_record):
    record = replace(tb_record, scenarios=(fits.jab(),))
    problem = record.problem
    richer = replace(problem, context={**problem.context, "income": replace(problem.context["income"], values=(9e3,))})
    assert codes(differences._on_terms(record, problem)) == []
    assert codes(differences._on_terms(record, richer)) == ["threshold_changed"]


CHOICES = [
    {},
    {"until": 2015, "strata": "hiv,private", "population": 6e6},
    {"strata": "no-private", "disruption": "none", "withhold": ["incidence:2018", "prevalence"]},
    {"model": "cilloni", "until": 2019, "strata": []},
]


@pytest.mark.parametrize("options", CHOICES)
def test_kept_and_recovered_choices_give_the_problem_that_the_options_give(home, options):
    expected = prepare(Request("NAM", home / "new", **options))
    earlier = prepare(Request("Namibia", home / "latest", **options))
    assert again(earlier, home / "new") == expected
    assert again(replace(earlier, choices=None), home / "new") == expected


def test_an_until_that_left_no_sign_is_asked_for(home):
    earlier = replace(prepare(Request("NAM", home / "old", model="cilloni")), choices=None)
    with pytest.raises(InputError, match="Also give --until"):
        again(earlier, home / "latest")
    assert again(earlier, home / "latest", until=2018).last_fitted_year == 2018


def test_a_run_of_format_2_is_recovered_or_asks_for_its_files(home, problem_of, tmp_path):
    with tarfile.open(RELEASED / "version_2.tar.xz") as archive:
        wanted = [x for x in archive if Path(x.name).parts[:1] in (("decided",), ("series",))]
        archive.extractall(tmp_path, wanted, filter="data")
    heard = fits.Heard()
    problem = problem_of(tmp_path / "decided", data=home / "latest", progress=heard)
    assert problem == prepare(Request("NAM", home / "latest", withhold="incidence:2021"))
    assert "--until latest --withhold incidence:2021" in heard.lines[0]
    assert {"files_lost", "targets_lost", "other_release"} <= set(heard.codes)
    with pytest.raises(InputError, match=r"Also give --monthly months\.csv \([^)]*\)\.$"):
        problem_of(tmp_path / "series", data=home / "latest")


def test_a_table_that_is_not_whos_must_be_given_again(home, tmp_path):
    table = tmp_path / "unaids.csv"
    table.write_text("year,indicator,value\n2015,plhiv,300000\n")
    earlier = prepare(Request("CIV", [home / "old", table]))
    assert [file.name for file in recovered(earlier).choices.tables] == ["unaids.csv"]
    for problem in (earlier, replace(earlier, choices=None)):
        with pytest.raises(InputError, match=r'also read "unaids\.csv"'):
            again(problem, home / "new", until=2019)
    assert "hiv_prevalence" in {target.indicator for target in again(earlier, [home / "new", table]).targets}


def test_prices_stay_where_the_new_data_have_none(home, tb_record):
    earlier = replace(prepare(Request("NAM", home / "old", model="cilloni")), context=tb_record.problem.context)
    assert again(earlier, home / "new").context["income"].value == 2000


def test_a_problem_that_a_program_changed_takes_no_new_data(india, home):
    with pytest.raises(InputError, match="changed them before the fit"):
        again(replace(india, targets=india.targets[1:]), home / "new")


def test_a_place_of_ones_own_has_no_edition(home):
    earlier = prepare(Request("Namibia", model="cilloni", targets=home / "files" / "mine.csv", population=6e6))
    with pytest.raises(InputError, match="your own targets alone"):
        again(earlier, home / "new")


def test_fetched_files_are_taken_even_where_the_model_has_its_own_figures(home, monkeypatch, tmp_path):
    monkeypatch.setenv("TBCALIB_CACHE", str(tmp_path))
    earlier = prepare(Request("India", model="cilloni"))
    with pytest.raises(InputError, match="have not been fetched"):
        again(earlier, "fetched")
    burden = fake_who.tables()["estimates"].query("iso3 == 'NAM'").assign(iso3="IND", iso2="IN", country="India")
    path = download.stored_path(who_folder(), "burden")
    path.parent.mkdir()
    burden.to_csv(path, index=False)
    record = dict.fromkeys(download.Download.__annotations__, "") | {"sha256": hash_of_file(path)}
    path.with_suffix(".json").write_text(json.dumps(record))
    assert again(earlier, "fetched").source.startswith("WHO's burden estimates")


def test_strata_that_were_left_to_the_data_are_chosen_again_and_a_change_is_told(home, tb_record):
    earlier = prepare(Request("NAM", home / "old", model="cilloni"))
    problem = again(earlier, home / "new" / "estimates.csv")
    notes = differences.on_new_data(replace(tb_record, problem=earlier), earlier.choices, problem)
    told = {note.code: note for note in notes}
    assert "were resistance,private, and are now private" in told["strata_changed"]
    assert "RR-TB estimates" in told["files_lost"]
    held = again(earlier, home / "new" / "estimates.csv", strata="resistance,private")
    assert held.system.states == earlier.system.states


def test_interventions_that_would_rewrite_fitted_years_are_moved_or_told(tb_record):
    earlier = tb_record.problem
    vaccine = read_scenario("vaccine", earlier)
    record = replace(tb_record, scenarios=(vaccine, fits.jab(start=vaccine.first_year)))
    later = replace(earlier, targets=tuple(replace(target, year=vaccine.first_year) for target in earlier.targets))
    asked, notes = asked_of(later, record)
    assert [scenario.first_year - vaccine.first_year for scenario in asked.scenarios] == [1, 0]
    assert codes(notes) == ["scenario_moved", "scenario_outdated"]


def test_a_scenario_that_the_new_fit_cannot_take_is_refused_before_sampling(home, tb_record):
    earlier = prepare(Request("NAM", home / "latest"))
    record = replace(tb_record, problem=earlier, scenarios=(fits.cut(base="observed"),))
    with pytest.raises(InputError, match=r"do not all suit the new fit.*needs the observed disruption"):
        asked_of(again(earlier, home / "new"), record)
