"""Which rows and columns of a table become data, and under which names."""

from pathlib import Path

import pytest

from evolve_evaluator.errors import InputError
from evolve_evaluator.table.loading import legal_names, load_table
from evolve_evaluator.table.settings import TableSettings

ROWS = [f"s{n},{n},{2 * n}" for n in range(1, 13)]


def load(*lines, **settings):
    Path("t.csv").write_text("\n".join(lines), encoding="utf-8")
    return load_table(Path("t.csv"), TableSettings(target="y", **settings))


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([",m,1/s"], []),
        ([], ["Mean,6.5,13", "SD,3.6,7.2"]),
        ([], ["Total:,78,156", "n,12,12", "max,12,24"]),
    ],
)
def test_units_and_statistics_are_no_data(above, below):
    table = load("sample,x,y", *above, *ROWS, *below)
    assert table.inputs["x"].tolist() == list(range(1, 13))
    assert ("units" if above else "statistics") in table.notices[0]


def test_a_name_or_a_category_is_not_taken_for_a_statistic():
    assert len(load("who,x,y", *ROWS, "Max,13,26").target) == 13
    assert len(load("kind,x,y", "mean,0,0", *ROWS, "mean,13,26").target) == 14


def test_subscripts_and_powers_stay_in_a_name_and_a_user_may_give_another():
    titles = ["T₂", "T₁", "r²", "CO₂ (ppm)", "area (m²)"]
    assert legal_names(titles) == ["T2", "T1", "r2", "CO2_ppm", "area_m"]
    assert list(load("sample,Temp (°C),y", *ROWS, names={"temp c": "T"}).inputs) == ["T"]


def test_spellings_of_one_category_are_one_input():
    sites = ["o\u0308tztal", "Ötztal", "ötztal.", "alb", "Alb "]
    inputs = load("site,y", *(f"{sites[n % 5]},{n}" for n in range(20))).inputs
    assert {name: values.sum() for name, values in inputs.items()} == {"site_ötztal": 12}


def test_a_bare_number_among_percentages_is_a_gap_that_is_shown():
    table = load("x,y", "10%,1", "68.3,2", "0,3", *(f"{n}0%,{n}" for n in range(2, 8)))
    assert table.inputs["x"].tolist() == [0.1, 0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert "row 3 in column x, which holds '68.3'" in table.notices[0]


def test_an_identifier_with_a_gap_costs_no_row():
    table = load("Sample_ID,x,y", ",0,0", *(row[1:] for row in ROWS))
    assert list(table.inputs) == ["x"]
    assert len(table.target) == 13


def test_a_code_for_a_missing_value_is_named_and_a_long_tail_is_not():
    assert "-999 in row 4" in load("s,x,y", *ROWS[:2], "a,0,-999", *ROWS[2:]).notices[-1]
    assert load("x,y", *(f"{n},{n**-2}" for n in range(1, 100))).notices == []


def test_a_title_with_a_comma_can_be_listed_without_quotes():
    table = load('m,"Length, m",y', *(row[1:] for row in ROWS), inputs=("Length", "m"))
    assert list(table.inputs) == ["Length_m"]


def test_two_listed_columns_are_not_taken_for_a_third_that_joins_their_names():
    rows = (f"{n},{n % 3},{n * n},{2 * n}" for n in range(9))
    assert list(load("V,X,Vx,y", *rows, inputs=("v", "x")).inputs) == ["V", "X"]


def test_fortrans_exponents_are_read_and_a_target_of_words_is_shown():
    table = load("# x y", *(f"  {n}.5D+01  {n}.0d-02" for n in range(1, 7)))
    assert table.inputs["x"][0] == 15
    assert table.target[0] == 0.01
    with pytest.raises(InputError, match=r"row 2, column y: .* not '1 ± 0\.1'"):
        load("x,y", *(f"{n},{n} ± 0.1" for n in range(1, 7)))
