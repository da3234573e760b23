"""The radar's constants and the distribution of scenarios: a config's `[radar]` section."""

from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from evolve_evaluator.settings import Settings

MAX_TARGETS = 100_000

_Number = TypeVar("_Number", int, float)


def _ordered(span: tuple[_Number, _Number]) -> tuple[_Number, _Number]:
    if span[0] > span[1]:
        raise ValueError("give the lower end first")
    return span


_Count = Annotated[int, Field(ge=1, le=MAX_TARGETS)]
Counts = Annotated[tuple[_Count, _Count], AfterValidator(_ordered)]
Span = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ordered)]
Condition = Literal[
    "nominal", "tenth-power", "tenfold-power", "high-floor", "near", "far", "tracked"
]


class RadarSettings(Settings):
    objective: Literal["gap", "closed-loop"] = "gap"
    """The loss: the gap of one scan, or the bound summed over a tracker's scans."""
    total_power_w: PositiveFloat = 2e6
    """P, the power to share."""
    min_power_share: float = Field(default=0.1, ge=0, le=1)
    """The least a target gets, as a fraction of the equal share P/N."""
    min_power_w: NonNegativeFloat | None = None
    """The least a target gets, in watts. Replaces `min_power_share`."""
    transform: Literal["repeated", "single-pass"] = "repeated"
    """The paper's `single-pass` can leave targets under the floor."""

    antenna_gain: PositiveFloat = 1000.0
    """G, on transmit and on receive."""
    wavelength_m: PositiveFloat = 1.0
    antenna_size_m: PositiveFloat = 5.0
    bandwidth_hz: PositiveFloat = 1e6
    """B, of the transmitted signal."""
    noise_bandwidth_hz: PositiveFloat = 1.1e6
    temperature_k: PositiveFloat = 290.0
    noise_figure: PositiveFloat = 10**0.2
    """F, as a ratio."""
    beamwidth_factor: PositiveFloat = 0.886
    """The beam is this many times wavelength over antenna size wide, in radians."""

    range_m: Span = (10e3, 150e3)
    """Drawn uniformly, as are azimuth, cross section and weight."""
    azimuth_deg: Annotated[tuple[float, float], AfterValidator(_ordered)] = (10.0, 170.0)
    """From the x axis, counter-clockwise."""
    rcs_m2: Span = (0.5, 10.0)
    weight: Span = (1.0, 10.0)
    position_std_m: Span = (10.0, 1e4)
    """Of the prior, along each axis. Drawn log-uniformly."""

    conditions: tuple[Condition, ...] = Field(default=("nominal",), min_length=1)
    """Scenarios are an even mix of these; see `conditions.py`."""
    equal_share: bool = False
    """Offer the equal share P/N as the variable X21."""

    velocity_std_m_s: Span = (1.0, 100.0)
    """Of a new track, along each axis. Drawn log-uniformly."""
    max_speed_m_s: NonNegativeFloat = 100.0
    scan_period_s: PositiveFloat = 1.0
    process_noise_m2_s3: NonNegativeFloat = 1.0
    """The power density of the targets' random acceleration."""

    targets: Counts = (10, 30)
    """N in screening, training and the first test set."""
    generalization_targets: Counts = (80, 100)
    """N in layer 4 and the second test set."""
    screening_scenarios: _Count = 30
    training_scenarios: _Count = 1000
    generalization_scenarios: _Count = 200
    test_scenarios: _Count = 10_000
    test_generalization_scenarios: _Count = 2000
    data_seed: NonNegativeInt = 0
    """Picks the scenarios. Apart from the search's seed, so that runs can be compared."""
