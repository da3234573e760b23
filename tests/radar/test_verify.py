"""The experiments, and the filter behind the closed loop."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from evolve_evaluator.radar import ekf, experiments
from evolve_evaluator.radar.methods import method_named
from evolve_evaluator.radar.settings import RadarSettings
from tests.support import cli, cli_json


def setup_for(count, **methods):
    named = {name: method_named(text) for name, text in methods.items()}
    return experiments.Setup(named, RadarSettings(equal_share=True), count)


@pytest.mark.slow
def test_verify_writes_tables_json_and_figures_for_every_experiment():
    result = cli_json("radar", "verify", "--formula", "X13**0.75", "--out", "out")
    figures = [
        "accuracy",
        "scale",
        "time",
        "time-speed-up",
        "closed-loop-bcrlb",
        "closed-loop-rmse",
    ]
    for stem in figures:
        assert Path(f"out/{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert "<svg" in Path(f"out/{stem}.svg").read_text()
    gaps = result["accuracy"]["methods"]
    assert gaps["formula"]["mean"] < gaps["paper"]["mean"] == pytest.approx(0.0223, rel=0.04)
    scale = result["scale"]
    assert scale["targets"] == list(range(10, 201, 5))
    assert scale["methods"]["paper"]["mean"][-1] == pytest.approx(0.0211, rel=0.04)
    assert "not compiled" in Path("out/time.txt").read_text()
    assert (
        json.loads(Path("out/shift.json").read_text())["conditions"]
        == result["shift"]["conditions"]
    )
    assert len(result["shift"]["conditions"]) == 7


@pytest.mark.slow
def test_one_experiment_can_run_alone_and_the_default_formula_is_the_papers():
    assert "0.495" in cli("radar", "verify", "--only", "accuracy").stdout
    assert {path.stem for path in Path("verification").iterdir()} == {"accuracy"}


def test_the_shift_table_shows_where_a_formula_is_undefined():
    rows = experiments.shift(setup_for(50, formula="X13*sqrt(X2 - 9000)", uniform="1"))[
        "conditions"
    ]
    assert rows["nominal"]["formula"]["undefined"] == 0
    assert rows["near"]["formula"]["undefined"] > 40
    assert rows["near"]["formula"]["mean"] == pytest.approx(
        rows["near"]["uniform"]["mean"], rel=0.1
    )


def test_the_filter_meets_its_bound_and_so_shows_what_an_allocation_is_worth():
    setup = setup_for(200, paper="paper", twin="2*(X9*X13)**0.495", uniform="1")
    methods = experiments.closed_loop(setup)["methods"]
    for figures in methods.values():
        np.testing.assert_allclose(figures["rmse_m"], figures["rms_bound_m"], rtol=0.15)
        assert figures["diverged"] == 0
    assert np.all(np.less(methods["optimal"]["rmse_m"], methods["uniform"]["rmse_m"]))
    assert methods["uniform"]["summed_bound_excess"] == pytest.approx(0.2, abs=0.03)
    bound, error = (np.array(methods["paper"][key]) for key in ("bound_m", "mean_error_m"))
    np.testing.assert_allclose(bound, methods["optimal"]["bound_m"], rtol=0.05)
    # The twin allocates alike, so it sees the same errors only if it gets the same noise.
    np.testing.assert_allclose(methods["twin"]["mean_error_m"], error, rtol=1e-4)


def test_the_filter_knows_that_azimuth_wraps_around():
    state, covariance = np.array([[-1e4, 0.0, 10.0, 0.0]]), 1e4 * np.eye(4)[None]
    ekf.update(state, covariance, np.array([[1e4, 0.001 - np.pi]]), np.array([[1.0, 1e-10]]))
    assert state[0, 2] == pytest.approx(-10, abs=0.1)


@pytest.mark.slow
def test_the_filter_agrees_with_stone_soup():
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    rng, now = np.random.default_rng(0), datetime(2026, 1, 1)
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(1.5)] * 2)
    # Positive coordinates: for negative ones, its numerical Jacobian takes too small a step.
    state, covariance = np.array([[9e3, 30.0, 4e3, -50.0]]), np.diag([4e4, 90.0, 9e4, 50.0])[None]
    theirs = GaussianState(state[0].copy(), covariance[0].copy(), now)
    for step in range(1, 21):
        now += timedelta(seconds=2)
        x, y = 9.1e3 + 50 * step, 4.2e3 - 90 * step
        variance = rng.uniform(1, 3, 2) * [400, 1e-4]
        measured = [np.hypot(x, y), np.arctan2(y, x)] + np.sqrt(variance) * rng.normal(size=2)
        ekf.predict(state, covariance, 2.0, 1.5)
        ekf.update(state, covariance, measured[None], variance[None])

        sensor = CartesianToBearingRange(
            ndim_state=4, mapping=(0, 2), noise_covar=np.diag(variance[::-1])
        )
        detection = Detection(measured[::-1], timestamp=now, measurement_model=sensor)
        prediction = KalmanPredictor(motion).predict(theirs, timestamp=now)
        theirs = ExtendedKalmanUpdater(sensor).update(SingleHypothesis(prediction, detection))
        np.testing.assert_allclose(state[0], np.ravel(theirs.state_vector).astype(float), rtol=1e-6)
        scale = np.sqrt(np.outer(*[covariance[0].diagonal()] * 2))
        np.testing.assert_allclose(covariance[0] / scale, theirs.covar / scale, atol=1e-6)
