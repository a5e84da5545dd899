import numpy as np
import pytest

from dmac_jax._cli import main
from dmac_jax._files.study import read_study

MODULE = """
import dmac_jax as dmac

def tank(t, x, u, params):
    return params["keep"] * x + u

plant = dmac.plants.Map(tank, x0=0.0, params={"keep": 0.5})
"""

STUDY = """format_version = 1  # Füllstand
[plant]
type = "Map"
f = "my_tank:tank"
x0 = [0]
params = { keep = 0.9 }

[controller]
C = [1]
P0 = 100
u_max = 5

[experiment]
reference = 1
steps = 100

[sweep]
seeds = 3
grid = { plant.keep = [0.5, 0.9] }

[tune]
names = ["R"]
iterations = 2
seeds = 1
validation_seeds = 2
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "my_tank.py").write_text(MODULE)

    def to_file(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return tmp_path / "study.toml"

    return to_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_file_describes_the_experiment_and_its_grid(write, encoding):
    experiment, sweep, tune = read_study(write(STUDY.replace("\n", "\r\n"), encoding))
    assert (experiment.plant.params["keep"], experiment.controller.limits.u_max, experiment.steps) == (0.9, 5, 100)
    assert sweep == {"seeds": 3, "grid": {"plant.keep": [0.5, 0.9]}}
    assert tune["names"] == ["R"]


def test_file_can_change_an_example_or_an_imported_plant(write):
    changed = read_study(write('example = "van_der_pol"\n[plant]\nmu = 3\n[controller]\nQ = [1, 2, 3]')).experiment
    assert (changed.plant.mu, changed.controller.integrator_scale, changed.reference) == (3, 0.1, 1)
    np.testing.assert_array_equal(changed.controller.Q, [1, 2, 3])
    assert read_study(write('[plant]\ntype = "my_tank:plant"\nkeep = 0.25')).experiment.plant.params["keep"] == 0.25


def test_commands_accept_a_file(write, capsys):
    path = str(write(STUDY))
    assert main(["sweep", path, "--seeds", "2"]) == 0
    assert [line.split()[:3] for line in capsys.readouterr().out.splitlines()[1:3]] == [
        ["0.5", "2", "100.0%"],
        ["0.9", "2", "100.0%"],
    ]
    assert main(["tune", path, "--figure", path.replace(".toml", ".png")]) == 0
    assert "of 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[controller]", "[controler]", "Did you mean 'controller'"),
        ("P0", "PO", "Unknown parameter 'PO'"),
        ("u_max", "umax", "Did you mean 'u_max'"),
        ("params", "parms", "Did you mean 'params'"),
        ("reference", "refrence", "Did you mean 'reference'"),
        ("seeds = 3", "seed = 3", "Did you mean 'seeds'"),
        ("iterations", "iteration", "Did you mean 'iterations'"),
        ('"Map"', '"map"', "Did you mean 'Map'"),
        (":tank", ":tnak", "Did you mean 'tank'"),
        ("my_tank", "no_such_module", "Importing 'no_such_module'"),
        ("x0 = [0]", "", "needs x0"),
        ("= 100", "= 1,5", "not valid TOML.*line 10"),
        ("version = 1", "version = 2", "Upgrade"),
    ],
)
def test_mistakes_are_named(write, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_study(write(STUDY.replace(old, new)))
