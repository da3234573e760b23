"""A problem file works as a script would, and may use ordinary Python values."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import evolve
from tests.support import case, cli, write_problem


def improved(run):
    return run.best.test_loss < run.baselines["seed"].test_loss


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own-evaluator", "relative-data"])
def test_modules_and_data_beside_the_problem_are_found_from_anywhere_and_on_resume(name):
    Path("evaluator.py").write_text("raise SystemExit('not this one')")
    assert improved(evolve.run(case(name), out="run", candidates=60))
    shutil.rmtree(name)
    Path("elsewhere").mkdir()
    cli("resume", "../run", "--candidates", 5, cwd="elsewhere")
    assert evolve.open_run("run").candidates == 65


def test_a_spawned_pool_can_import_the_problem_whatever_its_files_name():
    case("spawn-pool")
    Path("spawn-pool/problem.py").rename("spawn-pool/random.v2.py")
    settings = {"problem": Path("spawn-pool/random.v2.py"), "cascade.gamma": 1e-4}
    assert evolve.score("0.6*speed**2*area", "spawn-pool", settings=settings).train_loss == 0


def test_what_the_problem_imports_or_names_is_copied_unlisted_but_no_secret_is():
    body = """
        from helpers.offsets import OFFSET
        open("key.json").close() if False else None
        return error_of(formula) + OFFSET
    """
    config = write_problem(body, folder="p")
    Path("p/helpers").mkdir()
    Path("p/helpers/offsets.py").write_text("OFFSET = float(open('offset.dat').read())")
    for name in ("offset.dat", "key.json", "unused.csv"):
        Path("p", name).write_text("3")
    evolve.run(config, out="run", candidates=5)
    copied = {path.name for path in Path("run/problem").rglob("*.*")}
    assert copied == {"problem.py", "offsets.py", "offset.dat"}
    shutil.rmtree("p")
    assert evolve.resume("run", candidates=5).best.train_loss >= 3


@pytest.mark.parametrize("where", ["import", "loss"])
def test_a_path_from_the_callers_folder_still_works(where):
    read = "float(open('shared.txt').read())"
    config = write_problem(f"return error_of(formula) + {read if where == 'loss' else 7}", "", "p")
    with Path("p/problem.py").open("a") as file:
        file.write(read if where == "import" else "")
    with pytest.raises(evolve.InputError, match=r"FileNotFoundError.*shared\.txt"):
        evolve.run(config, candidates=1)
    Path("shared.txt").write_text("7")
    assert evolve.score("x*y + 2*x", config).train_loss == pytest.approx(7)


ENUMS = """
import enum
from pathlib import Path
import numpy as np

class Name(str, enum.Enum):
    SPEED = "speed"

class Other(enum.Enum):
    area = 1

class Text(enum.StrEnum):
    SUM = "speed + area"
    PLUS = "+"

description = np.str_("Drag.")
variables = {Name.SPEED: Path("m/s"), Other.area: np.str_("m2")}
seeds = np.array(["speed*area"])
baselines = {Other.area: Text.SUM, "none": lambda split: np.float32(9)}
operators = {Text.PLUS, np.str_("*"), "pow"}
domains = {Name.SPEED: np.array([1, 4]), Other.area: (np.int64(1), 4)}
gamma = np.float32(0.001)
speed, area = np.random.default_rng(0).uniform(1, 4, (2, 50))

def loss(formula, split):
    errors = formula(**{Name.SPEED: speed, "area": area}) - 0.6 * speed**2 * area
    squares = errors.astype(np.float32) ** 2
    return squares.mean(keepdims=split == "training")
"""


@pytest.mark.slow
def test_enums_paths_and_numpy_values_are_taken_for_what_they_stand_for():
    Path("problem.py").write_text(ENUMS)
    sys.path.append(Path("lib"))
    settings = {"problem": Path("problem.py"), "seeds": (), "seed": np.int64(1)}
    run = evolve.run(settings=settings, candidates=np.int64(60), out=Path("run"))
    assert improved(run)
    assert run.baselines["area"].formula == "speed + area"
    assert run.baselines["none"].test_loss == 9
    assert "m/s" in cli("best", "run").stdout


def test_a_path_object_on_the_callers_import_path_reaches_the_workers():
    Path("lib").mkdir()
    Path("lib/offsets.py").write_text("OFFSET = 3")
    sys.path.append(Path("lib"))
    config = write_problem("import offsets\nreturn error_of(formula) + offsets.OFFSET", folder="p")
    assert evolve.score("x*y + 2*x", config).train_loss == pytest.approx(3)
