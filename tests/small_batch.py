"""The files for fitting a small model to invented countries, of which Korea has no estimates."""

import fake_who
import numpy as np

MODEL = """
from tbcalib.models import Model

def build():
    m = Model("small", start=2000)
    m.compartment("well")
    m.compartment("ill")
    risk = m.define("risk", m.parameter("onset_rate"), lever=m.lever("exposure", "Exposure"))
    m.flow("onset", "well", "ill", rate=risk, counts="onset")
    m.flow("cure", "ill", "well", rate=1)
    m.flow("death", "ill", "well", rate=m.parameter("death_rate"), counts="death")
    m.output("incidence", m.counted("onset"), count="cases")
    m.output("mortality", m.counted("death"), count="deaths")
    m.start_from({"well": 0.999, "ill": 0.001})
    return m
"""
PRIORS = """
onset_rate.lognormal = { lower = 1e-5, upper = 0.05 }
death_rate.lognormal = { lower = 0.02, upper = 0.5 }
"""
SCENARIO = 'name = "=worse"\nstart = 2020\n[[effect]]\nlever = "exposure"\nscale = 1.1\n'


def write(home):
    for name, text in {"small.py": MODEL, "small.toml": PRIORS, "worse.toml": SCENARIO}.items():
        (home / name).write_text(text)
    table = fake_who.tables()["estimates"]
    table["g_whoregion"] = np.where(table.iso3 == "TUR", "EUR", "AFR")
    table.loc[table.iso3 == "KOR", table.columns.str.startswith("e_inc")] = np.nan
    table.to_csv(home / "burden.csv", index=False)
    return home
