"""A config's `[radar]` section gives the radar's constants and the distribution of scenarios."""

from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from evolve_evaluator.settings import Settings

MAX_TARGETS = 100_000

_Number = TypeVar("_Number", int, float)


def _require_ordered(span: tuple[_Number, _Number]) -> tuple[_Number, _Number]:
    if span[0] > span[1]:
        raise ValueError("give the lower end first")
    return span


_Count = Annotated[int, Field(ge=1, le=MAX_TARGETS)]
Counts = Annotated[tuple[_Count, _Count], AfterValidator(_require_ordered)]
Span = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_require_ordered)]
Condition = Literal[
    "nominal", "tenth-power", "tenfold-power", "high-floor", "near", "far", "tracked"
]


class RadarSettings(Settings):
    """RadarSettings describe the radar, the scenarios to draw, and the loss to search on."""

    objective: Literal["gap", "closed-loop"] = "gap"
    """The loss is the gap of one scan, or the bound summed over a tracker's scans."""
    total_power_w: PositiveFloat = 2e6
    """The radar shares this power, P, among its targets."""
    min_power_share: float = Field(default=0.1, ge=0, le=1)
    """Each target gets at least this fraction of the equal share P/N."""
    min_power_w: NonNegativeFloat | None = None
    """Each target gets at least this many watts. If set, it replaces `min_power_share`."""
    transform: Literal["repeated", "single-pass"] = "repeated"
    """This says how often power is shared again. The paper's `single-pass` can break the floor."""

    antenna_gain: PositiveFloat = 1000.0
    """The gain G applies on transmit and on receive."""
    wavelength_m: PositiveFloat = 1.0
    antenna_size_m: PositiveFloat = 5.0
    bandwidth_hz: PositiveFloat = 1e6
    """The transmitted signal has this bandwidth, B."""
    noise_bandwidth_hz: PositiveFloat = 1.1e6
    temperature_k: PositiveFloat = 290.0
    noise_figure: PositiveFloat = 10**0.2
    """The noise figure F is a ratio, not decibels."""
    beamwidth_factor: PositiveFloat = 0.886
    """The beam's width in radians is this factor times the wavelength over the antenna's size."""

    range_m: Span = (10e3, 150e3)
    """Ranges are drawn uniformly from this span, as azimuth, cross section and weight are."""
    azimuth_deg: Annotated[tuple[float, float], AfterValidator(_require_ordered)] = (10.0, 170.0)
    """Azimuth is measured counter-clockwise from the x axis."""
    rcs_m2: Span = (0.5, 10.0)
    weight: Span = (1.0, 10.0)
    position_std_m: Span = (10.0, 1e4)
    """The prior's standard deviation along each axis is drawn log-uniformly from this span."""

    conditions: tuple[Condition, ...] = Field(default=("nominal",), min_length=1)
    """Scenarios are an even mix of these; see `conditions.py`."""
    equal_share: bool = False
    """Offer the equal share P/N as the variable X21."""

    velocity_std_m_s: Span = (1.0, 100.0)
    """A new track's standard deviation of velocity along each axis is drawn log-uniformly."""
    max_speed_m_s: NonNegativeFloat = 100.0
    scan_period_s: PositiveFloat = 1.0
    process_noise_m2_s3: NonNegativeFloat = 1.0
    """This is the power density of the targets' random acceleration."""

    targets: Counts = (10, 30)
    """The number of targets N is in this span in screening, training and the first test set."""
    generalization_targets: Counts = (80, 100)
    """N is in this span in layer 4 and the second test set."""
    screening_scenarios: _Count = 30
    training_scenarios: _Count = 1000
    generalization_scenarios: _Count = 200
    test_scenarios: _Count = 10_000
    test_generalization_scenarios: _Count = 2000
    data_seed: NonNegativeInt = 0
    """This seed picks the scenarios. It is not the search's, so that runs can be compared."""
