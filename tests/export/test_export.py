"""Exported code is compiled or imported, run, and held to the library."""

import ctypes
import itertools
import runpy
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve.export.code import function_code
from evolve.export.latex import to_latex
from evolve.export.radar import allocator_code
from evolve_evaluator.formula import Formula, parse
from evolve_evaluator.formula.syntax.operators import DEFAULT_OPERATORS
from evolve_evaluator.formula.syntax.tree import operators, variables
from evolve_evaluator.radar.features import FEATURES
from evolve_evaluator.radar.methods import NAMED_FORMULAS
from evolve_evaluator.radar.settings import RadarSettings
from tests.radar_reference import SCENES, scenario_of
from tests.support import cli

FORMULAS = [
    NAMED_FORMULAS["paper-sub"],
    "1",
    "X10",
    "X13 - X14/2",
    "-1*X9",
    "sqrt(X2/X1) + X3*ln(X5) + exp(-X4) + min(X6, X8)**0.3 + abs(X7 - 1)/(1 + X7) + X21/1e4",
    "(X9 + X12)/X11 + (X13 + X16)/X15 + (X17 + X20)/X19 - (X3 - 5)**3/200 + 2**-X4",
]
UNDEFINED = ["max(ln(X3 - 5), 1)", "min(1, sqrt(X3 - 5))", "(X3 - 5)**0.5", "1/(X1 - X1)"]
CASES = [(*scenario_of(s).tracks, s["total_power_w"], s["min_power_w"]) for s in SCENES]
CASES += [(*CASES[2][:8], 0.0), (*CASES[2][:8], 2e5)]


def compiled(source):
    name = f"code{len(list(Path().glob('*.so')))}"
    Path(f"{name}.c").write_text(source)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, f"{name}.c", "-o", f"{name}.so", "-lm"], check=True)
    return ctypes.CDLL(str(Path(f"{name}.so").resolve()))


def imported(source):
    Path("code.py").write_text(source)
    return runpy.run_path("code.py")


def octave(name, source, script):
    Path(f"{name}.m").write_text(source)
    Path("drive.m").write_text(script)
    lines = subprocess.check_output(
        ["octave", "--quiet", "--no-gui", "--norc", "drive.m"], text=True
    )
    return [np.array(line.split(), float) for line in lines.splitlines()]


def in_c(source, cases):
    allocate = compiled(source).allocate
    for *tracks, total, floor in cases:
        power = np.zeros(len(tracks[0]))
        arrays = (array.ctypes for array in tracks)
        status = allocate(
            ctypes.c_size_t(len(power)),
            *arrays,
            ctypes.c_double(total),
            ctypes.c_double(floor),
            power.ctypes,
        )
        yield power, status != 0


def in_python(source, cases):
    allocate = imported(source)["allocate"]
    for case in cases:
        with warnings.catch_warnings(record=True, action="always") as caught:
            power = allocate(*case)
        yield power, bool(caught)


def in_octave(case):
    return ", ".join(str(np.asarray(value).tolist()) for value in case)


def in_matlab(source, cases):
    calls = map(in_octave, cases)
    report = "printf('%.17g ', p, ~isempty(lastwarn())); printf('\\n');"
    script = "\n".join(f"lastwarn(''); p = allocate({call}); {report}" for call in calls)
    return ((line[:-1], bool(line[-1])) for line in octave("allocate", source, script))


RUNNERS = {"c": in_c, "python": in_python, "matlab": in_matlab}
each_language = pytest.mark.parametrize(
    "language", ["c", "python", pytest.param("matlab", marks=pytest.mark.slow)]
)


def test_the_formulas_cover_every_feature_and_operator():
    found = [parse(text) for text in FORMULAS]
    assert frozenset().union(*map(variables, found)) == set(FEATURES)
    assert frozenset().union(*map(operators, found)) == set(DEFAULT_OPERATORS)


@each_language
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_exported_allocator_agrees_with_the_library(language, formula):
    source = allocator_code(language, parse(formula), RadarSettings())
    for case, (power, complained) in zip(CASES, RUNNERS[language](source, CASES), strict=True):
        np.testing.assert_allclose(power, evolve.allocate(*case, formula=formula), rtol=1e-9)
        assert not complained


@each_language
@pytest.mark.parametrize("formula", UNDEFINED)
def test_a_score_that_is_not_finite_is_reported_and_the_split_is_equal(language, formula):
    source = allocator_code(language, parse(formula), RadarSettings())
    ((power, complained),) = RUNNERS[language](source, CASES[2:3])
    assert power.tolist() == [2e5] * 10
    assert complained is True


def spoiled_tracks():
    """Yield copies of one case, each with one number of one track set to an extreme value.

    Some of the values are valid input, and some are not.
    """
    numbers = [0.0, -1.0, 1e9, 1e-200, 1e200, np.nan, np.inf, -np.inf]
    for field, number in itertools.product(range(7), numbers):
        tracks = [column.copy() for column in CASES[2][:7]]
        tracks[field][3] = number
        yield (*tracks, *CASES[2][7:])


def is_refused(allocate, case):
    try:
        with warnings.catch_warnings(action="ignore"):
            allocate(*case)
    except (ValueError, evolve.InputError) as error:
        return "3" in str(error)
    return False


@each_language
@pytest.mark.parametrize("formula", ["1", "X3"])
def test_the_exported_allocator_refuses_the_tracks_that_the_library_refuses(language, formula):
    source, cases = allocator_code(language, parse(formula), RadarSettings()), [*spoiled_tracks()]
    if language == "c":
        refused = [failed and not power.any() for power, failed in in_c(source, cases)]
    elif language == "python":
        refused = [is_refused(imported(source)["allocate"], case) for case in cases]
    else:
        report = "disp(0); catch e; disp(strncmp(e.message, 'track 4 ', 8)); end"
        script = "\n".join(f"try; allocate({in_octave(case)}); {report}" for case in cases)
        refused = [bool(line[0]) for line in octave("allocate", source, script)]
    assert refused == [is_refused(partial(evolve.allocate, formula=formula), c) for c in cases]
    assert 35 < sum(refused) < len(cases)


def test_only_the_features_in_use_are_computed():
    source = cli("export", "--to", "c", "--formula", "X3*X2").stdout
    assert "X9" not in source
    assert "trace_equal" not in source
    assert "malloc" not in source


AWKWARD = {
    "double": 'ends */ the comment """ \n import os',
    "θ": "runs on \\",
    "end": "trigraph ??/",
    "np": "/* nested \x1b[2J",
    "unused": "%{",
}


@each_language
def test_any_problems_formula_is_exported_whatever_its_names_and_meanings(language):
    circular = "tan(θ)*asin(double) - acos(1/end)/atan(np) + sin(double)*cos(θ)**2"
    tree = parse(f"{circular} - max(end, 1/2)/(np - 7) + (end - 9)**3 + 1/3", AWKWARD)
    source, values = function_code(language, tree, AWKWARD), [0.5, 1.5, 2.5, 3.5, 4.5]
    if language == "c":
        function = compiled(source).formula
        function.restype = ctypes.c_double
        result = function(*map(ctypes.c_double, values))
    elif language == "python":
        result = imported(source)["formula"](*values)
    else:
        ((result,),) = octave("formula", source, f"printf('%.17g', formula{tuple(values)})")
    assert result == pytest.approx(
        Formula(tree)(**dict(zip(AWKWARD, values, strict=True))), rel=1e-12
    )


@pytest.mark.parametrize(
    ("formula", "latex"),
    [
        ("(X9/X10)**0.5", r"\left(\frac{X_{9}}{X_{10}}\right)^{0.5}"),
        (
            "a - (b - 2e-6*flow_rate)",
            r"a - \left(b - 2 \times 10^{-6} \, \mathrm{flow\_rate}\right)",
        ),
        ("max(abs(x)*2, sqrt(y))", r"\max\left(\left|x\right| \cdot 2, \sqrt{y}\right)"),
        ("2*pi*arcsin(x)**(1/3)", r"2 \, \pi \, \left(\arcsin\left(x\right)\right)^{\frac{1}{3}}"),
        ("omega_0*θ2/lambda_ + k_B", r"\frac{\omega_{0} \, \theta_{2}}{\lambda} + k_{B}"),
        ("ΔT*Größe_µm", r"\mathrm{\Delta T} \, \mathrm{Gr\mbox{ö}\mbox{ß}e\_\mu m}"),
        ("1/3*a/b/c*d", r"\frac{a \, d}{3 \, b \, c}"),
        ("-1*a*b + 1/c", r"-a \, b + \frac{1}{c}"),
        ("масса*x1", "% x_{2} is масса\n" + r"x_{2} \, x_{1}"),
        ("rho/ρ", "% x_{1} is rho\n" + r"\frac{x_{1}}{\rho}"),
        ("(x**2)**y + -3*x", r"\left(x^{2}\right)^{y} + \left(-3 \, x\right)"),
    ],
)
def test_latex(formula, latex):
    assert to_latex(parse(formula, "x" if "pi" in formula else None)) == latex
