"""Powers for real tracks, from a file and from Python."""

from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve_evaluator.radar.allocator import Allocator, TrackError
from evolve_evaluator.radar.methods import Reference
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.radar.tracks_file import read_tracks
from tests.radar_reference import SCENES, scenario_of
from tests.support import ROOT, cli, cli_json

EXAMPLE = ROOT / "examples" / "tracks.csv"
HEADER = "range_m,azimuth_deg,rcs_m2,weight,cov_xx_m2,cov_xy_m2,cov_yy_m2"


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: scene["name"])
@pytest.mark.parametrize("name", ["paper", "high-snr", "optimal"])
def test_the_python_call_agrees_with_the_reference(scene, name):
    powers = (scene["total_power_w"], scene["min_power_w"])
    power = evolve.allocate(*scenario_of(scene).tracks, *powers, formula=name)
    np.testing.assert_allclose(power, scene["allocations"][name]["power_w"], rtol=1e-7)


@pytest.mark.slow
def test_the_command_agrees_with_the_reference_and_always_repeats_the_transform():
    scene = SCENES[3]
    np.savetxt(
        "t.csv", np.transpose(scenario_of(scene).tracks), delimiter=",", header=HEADER, comments=""
    )
    result = cli_json("radar", "allocate", "t.csv", "--formula", "paper", "--config", "paper")
    expected, optimal = scene["allocations"]["paper"], scene["allocations"]["optimal"]
    np.testing.assert_allclose(result["power_w"], expected["power_w"], rtol=1e-7)
    assert result["objective"] == pytest.approx(expected["objective"], rel=1e-7)
    assert result["gap"] == pytest.approx(
        expected["objective"] / optimal["objective"] - 1, rel=1e-6
    )


@pytest.mark.slow
def test_a_run_gives_its_formula_and_its_radar():
    run = evolve.run(out="run", candidates=30, settings={"radar.total_power_w": 5e5, "workers": 1})
    result = cli_json("radar", "allocate", EXAMPLE, "--run", "run", "--min-power", 20_000)
    assert result["formula"] == run.best.formula
    assert sum(result["power_w"]) == pytest.approx(5e5)
    assert min(result["power_w"]) == pytest.approx(20_000)
    weak = cli("radar", "allocate", EXAMPLE, "--run", "run", "--power", 1e5)
    assert "is for 500000 W" in weak.stderr
    assert "total_power_w = 500000" in cli("export", "run", "--to", "c").stdout
    assert "helicopter" in cli("radar", "allocate", EXAMPLE).stdout


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",10,1,1,4,0,4", "row 3, column range_m: the value is missing"),
        ("9e3,north,1,1,4,0,4", "row 3, column azimuth_deg: 'north' is not a finite number"),
        ("9e3,10,inf,1,4,0,4", "row 3, column rcs_m2"),
        ("0,10,1,1,4,0,4", "row 3, column range_m: 0 must be positive"),
        ("9e3,10,1,-1,4,0,4", "row 3, column weight"),
        ("9e3,10,1,1,4,5,4", "row 3, column cov_xy_m2: the covariance is not positive definite"),
        ("9e3,10,1,1,-4,0,-4", "row 3, column cov_xx_m2"),
        ("1e200,10,1,1,4,0,4", "row 3, column range_m: 1e[+]200 is too extreme"),
        ("9e3,10,1", "row 3, column weight: the value is missing"),
    ],
)
def test_a_bad_row_is_named_with_its_column(row, message):
    Path("t.csv").write_text(f"{HEADER}\n9e3,10,1,1,4,0,4\n{row}\n")

    def allocate():
        file = read_tracks(Path("t.csv"))
        try:
            Allocator(Reference.OPTIMAL, RadarSettings())(file.tracks)
        except TrackError as error:
            raise file.locate(error) from None

    with pytest.raises(evolve.InputError, match=message):
        allocate()


def test_an_id_does_not_settle_the_decimal_mark():
    Path("t.csv").write_text("id;range_m;azimuth_deg;rcs_m2;position_std_m\n1.1;12.500;10;1;50")
    with pytest.raises(evolve.InputError, match=r"12\.500 may be"):
        read_tracks(Path("t.csv"))


def test_a_line_of_sums_is_not_taken_for_a_track():
    Path("t.csv").write_text(f"{HEADER}\n" + "9e3,10,1,1,4,0,4\n" * 3 + "27e3,30,3,3,12,0,12")
    with pytest.raises(evolve.InputError, match="row 5: this holds the sums"):
        read_tracks(Path("t.csv"))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--min-power", 3e5], "--min-power"),
        (["--power", -1], "--power"),
        (["--formula", "ln(X9 - X10)"], "ln(X9 - X10) is NaN"),
        (["--formula", "X9 +"], "position 5"),
    ],
)
def test_a_bad_setting_is_named(args, message):
    assert message in cli("radar", "allocate", EXAMPLE, *args, code=2).stderr


def test_the_python_call_takes_lists_and_numbers_and_refuses_bad_arrays():
    assert evolve.allocate([1e4, 1e4], [0, 90], 1, 1, 100, 0, 100).tolist() == pytest.approx(
        [1e6, 1e6]
    )
    with pytest.raises(evolve.InputError, match="one length"):
        evolve.allocate([1e4, 2e4], [0, 1, 2], 1, 1, 100, 0, 100)
    with pytest.raises(evolve.InputError, match=r"azimuth_deg\[1\]"):
        evolve.allocate([1e4, 2e4], [0, np.nan], 1, 1, 100, 0, 100)
