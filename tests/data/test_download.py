"""Downloads, against a server of our own on loopback."""

import gzip
import hashlib
import re
import shlex
import ssl
import threading
import time
from contextlib import nullcontext
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fake_who
import pandas as pd
import pytest
import trustme

import tbcalib
from tbcalib.catalogue.prepare import prepare
from tbcalib.data.funds import funds_before
from tbcalib.data.places import Place
from tbcalib.data.who import download
from tbcalib.errors import InputError
from tbcalib.evidence.context import read_context
from tbcalib.evidence.request import Request
from tbcalib.progress import Progress
from tbcalib.questions.decision.terms import Terms

pytestmark = pytest.mark.any_pymc

FILES = {
    name: table.to_csv(index=False).encode() for name, table in (fake_who.tables() | fake_who.survey_tables()).items()
} | {
    "estimates_age_sex": b"iso3,year,risk_factor\nNAM,2022,all\n",
    "provisional_notifications": b"iso3,year,m_01\nNAM,2022,5\n",
    "dictionary": b"variable_name,definition\nyear,The year\n",
    "expenditure_utilisation": b"iso3,year,rcvd_tot_domestic,rcvd_tot_usaid,rcvd_tot_sources\nNAM,2022,3,1,4\n",
    "budget": b"iso3,year,cf_tot_sources\nNAM,2022,5\n",
    "ltbi_estimates": b"iso3,year,e_hh_contacts\nNAM,2022,5\n",
    "income": fake_who.world_bank_zip({"NAM": 2000, "KEN": 4000}),
    "ppm": b"iso3,year,priv_new_dx\nNAM,2022,500\n",
    "contact_tpt": b"iso3,year,newinc_con_screen\nNAM,2022,5\n",
}
BURDEN = FILES["estimates"]


def reply(handler, body, status=200, length="own", **headers):
    handler.send_response(status)
    for name, value in ({} if length is None else {"Content-Length": len(body) if length == "own" else length}).items():
        handler.send_header(name, str(value))
    for name, value in headers.items():
        handler.send_header(name.replace("_", "-"), value)
    handler.end_headers()
    handler.wfile.write(body)


FAULTS = {
    "error page": (lambda h: reply(h, b"<html>Down for maintenance</html>"), "web page"),
    "status 500": (lambda h: reply(h, b"", 500), "answered 500"),
    "status 404": (lambda h: reply(h, BURDEN, 404), "answered 404"),
    "another table": (lambda h: reply(h, FILES["outcomes"]), "not the table"),
    "header only": (lambda h: reply(h, BURDEN[: BURDEN.index(b"\n") + 1]), "no rows"),
    "cut short": (lambda h: reply(h, BURDEN[:4000], length=len(BURDEN)), "cut off|broke off"),
    "cut in the last cell": (lambda h: reply(h, BURDEN[:-2], length=None), "middle of a row"),
    "cut after a row": (lambda h: reply(h, BURDEN[: BURDEN.rindex(b"\n", 0, -1) + 1], length=None), "holds less"),
    "silence": (lambda h: h.server.done.wait(2), "did not answer"),
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.partition("?ds=")[2]
            if name == "estimates" and self.server.faults:
                self.server.faults.pop()(self)
            else:
                reply(self, FILES[name])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.faults, running.done = [], threading.Event()
        monkeypatch.setenv("TBCALIB_WHO_URL", f"http://127.0.0.1:{running.server_port}/export")
        monkeypatch.setenv("TBCALIB_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "FIRST_WAIT", 0)
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()


def test_fetched_files_are_recorded_and_become_the_default(server, cli):
    assert "Nothing has been fetched" in cli("data", "list")[2]
    assert cli("targets", "Namibia")[0] == 2
    assert cli("data", "fetch")[0] == 0
    line = cli("data", "list")[1].splitlines()[1]
    assert line.split()[2:] == ["2023", "report", hashlib.sha256(BURDEN).hexdigest()]
    status, _, err = cli("targets", "Namibia")
    assert status == 0
    assert f"fetched {line.split()[1]}" in err.splitlines()[0]
    assert "bundled" in cli("targets", "India", "--data", "bundled")[2]


def test_what_is_fetched_gives_a_new_fit_and_a_saved_one_their_own_prices(server):
    with pytest.raises(InputError, match="Nothing has been fetched"):
        read_context(["fetched"], Place("Kenya", "KEN", ()))
    tbcalib.fetch_data(progress=False)
    assert Terms().worth(prepare(Request("NAM", until=2019))).cost == 687
    assert read_context(["fetched"], Place("Kenya", "KEN", ()))[0]["income"].value == 4000


def test_a_file_that_is_named_replaces_only_the_fetched_one_of_its_kind(server, tmp_path):
    tbcalib.fetch_data(progress=False)
    fetched = prepare(Request("NAM", until=2019))
    newer = fake_who.tables()["estimates"]
    newer[["e_inc_100k", "e_inc_100k_hi"]] += 1
    newer.to_csv(tmp_path / "newer.csv", index=False)
    problem = prepare(Request("NAM", tmp_path / "newer.csv", until=2019))
    changed = {target.indicator for target in problem.targets if target.value not in {t.value for t in fetched.targets}}
    assert changed == {"incidence"}
    assert [target.label for target in problem.targets] == [target.label for target in fetched.targets]
    assert (problem.priors, problem.context) == (fetched.priors, fetched.context)
    (note,) = (note for note in problem.notes if "taken from those fetched" in note)
    assert "prevalence surveys" in note
    assert "burden" not in note


def test_an_older_burden_file_is_not_joined_to_the_estimates_and_months_of_a_later_edition(server, tmp_path):
    tbcalib.fetch_data(progress=False)
    fake_who.tables()["estimates"].query("year <= 2016").to_csv(tmp_path / "older.csv", index=False)
    problem = prepare(Request("NAM", tmp_path / "older.csv"))
    (note,) = (note for note in problem.notes if "ends in 2016" in note)
    assert "RR-TB estimates" in note
    assert max(target.year for target in problem.targets if target.indicator != "prevalence") == 2016
    assert not [target for target in problem.targets if target.indicator == "incidence_dr"]


def test_the_papers_model_keeps_the_papers_figures_after_a_fetch(server):
    before = tbcalib.targets("India", model="cilloni")
    tbcalib.fetch_data(progress=False)
    pd.testing.assert_frame_equal(tbcalib.targets("India", model="cilloni"), before)
    assert len(tbcalib.targets("Namibia", model="cilloni")) > 50


@pytest.mark.parametrize(("fault", "message"), FAULTS.values(), ids=FAULTS)
def test_a_bad_download_never_replaces_a_good_file(server, tmp_path, fault, message):
    tbcalib.fetch_data(progress=False)
    before = {path: path.read_bytes() for path in (tmp_path / "who").iterdir()}
    server.faults = [fault] * download.TRIES
    with pytest.raises(tbcalib.InputError, match=f"burden estimates: .*({message}).*Earlier copies are kept"):
        tbcalib.fetch_data(timeout=0.5 if message == "did not answer" else 30, progress=False)
    assert {path: path.read_bytes() for path in (tmp_path / "who").iterdir()} == before


def test_the_files_on_funding_are_fetched_too_but_none_is_needed(server, cli, monkeypatch):
    monkeypatch.setitem(FILES, "budget", b"<html>Gone</html>")
    status, _, err = cli("data", "fetch")
    assert (status, "Only interventions and funding use that file" in err) == (0, True)
    assert funds_before(prepare(Request("Namibia")).context).shares["usaid"] == 0.25


def test_a_passing_fault_is_retried_and_compression_is_undone(server):
    server.faults = [lambda h: reply(h, gzip.compress(BURDEN), Content_Encoding="gzip"), FAULTS["status 500"][0]]
    assert tbcalib.fetch_data(progress=False)[0]["path"].read_bytes() == BURDEN
    assert not server.faults


@pytest.mark.parametrize("form", [lambda wait: str(wait), lambda wait: formatdate(time.time() + wait, usegmt=True)])
def test_a_wait_that_the_server_asks_for_is_kept_unless_it_is_long(server, monkeypatch, form):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    server.faults = [lambda h: reply(h, b"", 429, Retry_After=form(60))]
    assert tbcalib.fetch_data(progress=False)[0]["intact"]
    assert max(waits) == pytest.approx(60, abs=20)
    server.faults = [lambda h: reply(h, b"", 503, Retry_After=form(3650))] * 2
    with pytest.raises(tbcalib.InputError, match=r"asks for a wait of 3,6\d\d seconds.*not tried"):
        tbcalib.fetch_data(progress=False)
    assert len(server.faults) == 1


def test_the_systems_certificates_are_trusted_and_no_others(server, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ours.pem")
    plain = server.get_request
    server.get_request = lambda: (context.wrap_socket((found := plain())[0], server_side=True), found[1])
    url = f"https://127.0.0.1:{server.server_port}/export"
    with pytest.raises(tbcalib.InputError, match="no secure connection"):
        tbcalib.fetch_data(url=url, progress=False)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))  # The system's store, on Linux.
    assert tbcalib.fetch_data(url=url, progress=False)[0]["intact"]


def test_an_earlier_edition_is_kept_and_offered_where_the_new_one_is_blank(server, cli, monkeypatch):
    tbcalib.fetch_data(progress=False)
    burden = fake_who.tables()["estimates"]
    later = pd.concat([burden, burden[burden.year == 2022].assign(year=2023)])
    later.loc[later.iso3 == "NAM", [name for name in later if name.startswith(("e_inc", "e_mort"))]] = None
    monkeypatch.setitem(FILES, "estimates", later.to_csv(index=False).encode())
    assert [path.read_bytes() for path in tbcalib.fetch_data(progress=False)[0]["earlier"]] == [BURDEN]
    assert "2023_report" in cli("data", "list")[2]
    assert "2024 report" in cli("targets", "Korea, Rep.")[2]
    status, _, err = cli("targets", "Namibia")
    assert (status, "blank" in err) == (2, True)
    status, out, err = cli("targets", "Namibia", *shlex.split(re.search("add (.*), which has them", err)[1]))
    assert (status, "burden estimates (2023 report)" in err, "incidence,2000,150" in out) == (0, True, True)


def test_a_file_changed_after_its_download_is_noticed(server, cli):
    tbcalib.fetch_data(progress=False)[0]["path"].write_bytes(BURDEN.replace(b"1200", b"1300"))
    assert "changed" in cli("data", "list")[1]
    assert "not as it was downloaded" in cli("targets", "Namibia")[2]


def test_surveys_are_fetched_and_a_mirror_without_them_is_only_a_caution(server, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(FILES, "prevalence_surveys", b"<html>No such table</html>")
        status, _, err = cli("data", "fetch")
    assert (status, "Caution: not fetched" in err) == (0, True)
    assert "`tbcalib data fetch` gets them" in cli("targets", "Namibia")[2]
    assert cli("data", "fetch")[0] == 0
    assert "prevalence,2016,280" in cli("targets", "Namibia")[1]


@pytest.mark.parametrize("intact", [True, False])
def test_a_pinned_file_is_kept_only_if_its_hash_is_right(server, tmp_path, monkeypatch, intact):
    base, content = f"http://127.0.0.1:{server.server_port}/export", FILES["prevalence_surveys"]
    digest = hashlib.sha256(content if intact else b"other").hexdigest()
    monkeypatch.setattr(download, "WHO_URL", base)
    monkeypatch.setitem(download.ELSEWHERE, "surveys", (f"{base}?ds=prevalence_surveys", digest))
    with nullcontext() if intact else pytest.raises(InputError, match="hash differs"):
        download.download(tmp_path, "surveys", base, 5, Progress())
    assert download.stored_path(tmp_path, "surveys").exists() == intact
