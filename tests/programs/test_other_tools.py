"""Where SkyDiscover, OpenEvolve and ShinkaEvolve keep a task's evaluator, settings and text."""

from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.config.task_flags import TaskFlags
from tests.support import EVALUATOR, PROGRAM, write_task

SKY_YAML = """
language: python
diff_based_generation: false
max_solution_length: 777
prompt: {system_message: Guess the number.}
"""


def write_sky_task(program="from beside import ONE\n" + PROGRAM, yaml=SKY_YAML):
    write_task(None, program, config__yaml=yaml)
    write_task(EVALUATOR, None, "task/evaluator", beside__py="ONE = 1", requirements__txt="absent")
    return "task"


@pytest.mark.parametrize(
    "arguments",
    [
        ("task",),
        ("task/config.yaml",),
        ("task", TaskFlags(evaluator="task/evaluator/evaluator.py")),
        (None, TaskFlags(evaluator="task/evaluator/evaluator.py")),
        (None, TaskFlags(["task/initial_program.py"], "task/evaluator/evaluator.py")),
    ],
    ids=["folder", "yaml", "folder and evaluator", "evaluator", "program and evaluator"],
)
def test_a_task_of_skydiscovers_keeps_its_config_however_it_is_named(arguments):
    write_sky_task()
    program = load_config(*arguments).program
    assert program.description == "Guess the number."
    assert program.edits is False
    assert program.max_characters == 777
    assert program.thresholds == (0.3, 0.6)
    assert program.file == str(Path("task/initial_program.py").resolve())


def test_an_evaluator_from_elsewhere_does_not_drop_the_folders_config():
    write_task(config__yaml=SKY_YAML)
    write_task(EVALUATOR, None, "elsewhere")
    config = load_config("task", TaskFlags(evaluator="elsewhere/evaluator.py"))
    assert config.program.description == "Guess the number."


def test_a_program_of_skydiscovers_imports_what_lies_beside_the_evaluator():
    assert evolve.run(write_sky_task(), candidates=1).best.status == "ok"


def test_a_missing_module_names_the_requirements():
    with pytest.raises(evolve.InputError, match=r"pip install -r .*evaluator/requirements\.txt"):
        evolve.run(write_sky_task("import absent\n" + PROGRAM), candidates=1)


def test_a_program_that_is_yet_to_be_written_gets_the_suffix_of_its_language():
    assert load_config(write_sky_task(None, "language: cpp")).program.file.endswith(".cpp")


TEXT = "Guess the number.\n"
DESCRIPTIONS = {
    "a named template": {
        "config.yaml": "prompt: {template_dir: t, system_message: mine}",
        "t/mine.txt": TEXT,
    },
    "the default template": {
        "config.yaml": "prompt: {template_dir: t}",
        "t/system_message.txt": TEXT,
    },
    "a file": {"config.yaml": "prompt: {system_message: about.md}", "about.md": TEXT},
    "a keyword of Shinka's": {"run_evo.py": f"config = Config(task_sys_msg={TEXT!r})"},
    "a variable of Shinka's": {
        "run_evo.py": f"text = {TEXT!r}\nconfig = Config(task_sys_msg=text)"
    },
    "an entry of Shinka's": {"run_evo.py": f"text = {TEXT!r}\nconfig['a']['task_sys_msg'] = text"},
    "Shinka's YAML": {"shinka_small.yaml": f"evo_config:\n  task_sys_msg: {TEXT}"},
}


def description_with(files):
    write_task()
    for name, text in files.items():
        Path("task", name).parent.mkdir(exist_ok=True)
        Path("task", name).write_text(text)
    return load_config("task").program.description


@pytest.mark.parametrize("place", DESCRIPTIONS)
def test_the_tasks_text_is_found(place):
    assert description_with(DESCRIPTIONS[place]).strip() == TEXT.strip()


@pytest.mark.parametrize("name", ["../outside.txt", ".env", "link.txt", "no_such_template"])
def test_a_config_cannot_name_a_hidden_file_or_one_outside_its_folder(name, caplog):
    Path("outside.txt").write_text("a secret")
    Path(write_task(), "link.txt").symlink_to(Path("outside.txt").resolve())
    files = {"config.yaml": f"prompt: {{system_message: {name}}}", ".env": "a secret"}
    assert description_with(files) == ""
    assert "has no such text" in caplog.text


def test_a_short_description_in_a_language_without_spaces_is_not_taken_for_a_name():
    assert description_with({"config.yaml": "prompt: {system_message: 猜这个数}"}) == "猜这个数"


def test_a_config_of_another_name_is_pointed_out(caplog):
    assert description_with({"config_phase_1.yaml": SKY_YAML}) == ""
    assert "config_phase_1.yaml" in caplog.text
    assert load_config("task/config_phase_1.yaml").program.max_characters == 777
