import pytest
import toys

import tbcalib

pytestmark = pytest.mark.any_pymc


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1", "no function `build`"),
        ("def build(:\n    pass", "line 1: SyntaxError"),
        ("def build():\n    return 1 / 0", "line 2: ZeroDivisionError"),
        ("def build():\n    return None", "not a model"),
        (
            "from tbcalib.models import Model\ndef build():\n    Model('m', start=2000).flow('f', 'a', 'b', rate=1)",
            'line 3.*no compartment "a"',
        ),
        ("import toys\nbuild = toys.sis", "no prior for beta, treatment, recovery"),
    ],
)
def test_a_faulty_model_file_is_explained(tmp_path, code, message):
    (tmp_path / "m.py").write_text(code)
    with pytest.raises(tbcalib.InputError, match=message):
        tbcalib.targets("India", model=tmp_path / "m.py")


def test_a_model_is_fitted_to_the_targets_that_it_has_outputs_for(tmp_path):
    (tmp_path / "p.toml").write_text("beta = 1\nrecovery = 0.5\n[treatment]\nuniform = [0, 1]")
    table = tbcalib.targets("India", model=toys.sis(), priors=tmp_path / "p.toml")
    assert set(table.indicator) == {"incidence", "notifications"}
