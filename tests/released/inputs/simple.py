from tbcalib.models import Model, ramp


def build():
    m = Model("simple", start=1970, description="TB with one latent state")
    for name in ("uninfected", "latent", "ill"):
        m.compartment(name)

    force = m.force_of_infection("force", rate=m.parameter("transmission_rate"), infectious={"ill": 1})
    fast = m.parameter("fast_share", domain="probability")
    m.flow("infection", "uninfected", "latent", rate=lambda state: (1 - fast) * force(state))
    m.flow("progression", "uninfected", "ill", rate=lambda state: fast * force(state), counts="onset")
    m.flow("reactivation", "latent", "ill", rate=0.001, counts="onset")

    lever = m.lever("detection", "Rate at which TB is found and treated")
    detection = m.define("found", m.parameter("detection_rate"), lever=lever)
    m.flow("treatment", "ill", "latent", rate=detection * m.input("programme", ramp(1970, 2005)), counts="treated")
    m.flow("self_cure", "ill", "latent", rate=0.16)
    m.flow("tb_death", "ill", None, rate=m.parameter("tb_death_rate"), counts="died")
    m.flow("other_death", ["uninfected", "latent", "ill"], None, rate=0.015)
    m.replace_deaths("uninfected")

    m.output("incidence", m.counted("onset"), count="cases", plotted=True)
    m.output("mortality", m.counted("died"), count="deaths", plotted=True)
    m.output("notifications", m.counted("treated"))
    m.start_at_equilibrium({"uninfected": 0.9, "ill": 0.1})
    return m
