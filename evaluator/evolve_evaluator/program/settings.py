"""These are a config's `[program]` and `[sandbox]` sections."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from evolve_evaluator.settings import Settings

OBJECTIVE = re.compile(r"\s*(?P<direction>min|max)\s+(?P<metric>\S.*?)\s*")
REQUIREMENT = re.compile(
    r"\s*(?P<metric>[^<>=\s][^<>=]*?)\s*(?P<sign>[<>=]=|[<>])\s*"
    r"(?P<bound>[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*"
)


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
"""This is a list of texts, such as patterns. A config may give a single one without brackets."""


class ProgramSettings(Settings):
    """ProgramSettings name the program to evolve, and say how it is changed and scored."""

    folder: str | None = None
    """The patterns below start from this folder, and commands run in a copy of it.

    By default it is the config's folder.
    """
    file: str | None = None
    """This is the path of the starting program. If there is no such file, a model writes one."""
    files: Texts = ()
    """These patterns match the files that may change, in place of `file`."""
    context: Texts = ()
    """These patterns match the files that a model is shown, but may not change."""
    evaluator: str | None = None
    """This is the path of the Python file that scores a program."""
    build: str | None = None
    """This shell command runs once for each program, before it is checked and scored."""
    check: str | None = None
    """This shell command must exit with 0, or the program is rejected."""
    command: str | None = None
    """This shell command runs the program, in place of an `evaluator`.

    `{case}` in it stands for a case's path. Unless there is a `judge`, its last line is the score.
    """
    judge: str | None = None
    """This shell command prints the score of what `command` printed into the file `{output}`."""
    cases: Texts = ()
    """These patterns match the cases that each program is run on, and that a model is told of."""
    validation_cases: Texts = ()
    """If there are such cases, programs are ranked on them. A model is told only their mean."""
    test_cases: Texts = ()
    """These cases give the test score, which no selection and no prompt sees."""
    description: str = ""
    """This text describes the task in the prompt."""
    objectives: tuple[str, ...] = ()
    """Each is `min NAME` or `max NAME`, for a metric. The first picks the best program.

    By default they are the highest score, and then the fewest lines.
    """
    require: Texts = ()
    """A program must meet each of these, such as `seconds <= 0.5`, or it gets no score."""
    rules: Texts = ()
    """A separate call reads each would-be best, which never ranks if it breaks one of these."""
    hidden: Texts = ()
    """These patterns match files that exist only for the judge and for `evaluate_test`."""
    unscored_metrics: tuple[str, ...] = ()
    """Where the score is the mean of the evaluator's metrics, these are left out of it."""
    edits: bool = True
    """If true, models are asked for search-and-replace edits where those suit.

    Otherwise they are always asked for a rewrite.
    """
    max_characters: PositiveInt | None = None
    """Layer 1 rejects a program with a file that is longer than this.

    By default it is 50,000, or twice the longest starting file if that is more.
    """
    max_repeats: int = Field(default=64, ge=2)
    """On a noisy task, one race or measurement evaluates a program at most this often."""
    stages: bool = True
    """If true, `evaluate_stage1` and the stages after it are used, if the evaluator has them."""
    thresholds: tuple[float, ...] = Field(default=(0.5, 0.75), min_length=1)
    """A program needs these scores to go on from the first stage, and from the second."""

    @property
    def is_complete(self) -> bool:
        """Return whether both a program and a way to score it are named."""
        return bool((self.file or self.files) and (self.evaluator or self.command))

    @property
    def keeps_names(self) -> bool:
        """Return whether a candidate always replaces the starting files, under their own names.

        Otherwise only an evaluator looks for it, and is told where it is.
        """
        return bool(self.files or self.command or self.build or self.check)

    @property
    def has_cases(self) -> bool:
        """Return whether any cases are named."""
        return bool(self.cases or self.validation_cases or self.test_cases)

    def contradiction(self) -> str | None:
        """Return a message if some of these settings cannot be used together."""
        scoring = f"{self.command or ''} {self.judge or ''}"
        preparing = f"{self.build or ''} {self.check or ''}"
        if self.file and self.files:
            return "Both program.file and program.files are set. Keep one of them."
        if self.evaluator and self.command:
            return "Both program.evaluator and program.command are set. Keep one of them."
        if self.judge and not self.command:
            return "program.judge scores what program.command prints, but there is no command."
        if self.has_cases and not self.cases:
            return "program.validation_cases and program.test_cases need program.cases too."
        if self.command and self.cases and "{case}" not in scoring:
            return 'program.cases is set, so the command needs {case}, as in "./solve < {case}".'
        if "{case}" in scoring and not self.cases:
            return "A command has {case}, but there are none. Set program.cases, or give --cases."
        if "{case}" in preparing or "{output}" in preparing:
            return "program.build and program.check run only once, and take no {case} or {output}."
        return None

    @field_validator("require")
    @classmethod
    def _compare_a_metric_with_a_number(cls, requirements: tuple[str, ...]) -> tuple[str, ...]:
        for requirement in requirements:
            if not REQUIREMENT.fullmatch(requirement):
                raise ValueError(
                    f'write a metric, one of < <= == >= > and a number, as in "seconds <= 0.5", '
                    f"not {requirement!r}"
                )
        return requirements

    @field_validator("objectives")
    @classmethod
    def _name_a_direction_and_a_metric(cls, objectives: tuple[str, ...]) -> tuple[str, ...]:
        metrics = []
        for objective in objectives:
            if not (match := OBJECTIVE.fullmatch(objective)):
                raise ValueError(f'write "min NAME" or "max NAME", not {objective!r}')
            if match["metric"] in metrics:
                raise ValueError(f"{match['metric']} is given twice")
            metrics.append(match["metric"])
        return objectives


class SandboxSettings(Settings):
    """SandboxSettings say what the evaluation of a program may reach."""

    enabled: bool = True
    """If false, programs run with all the user's rights. `--no-sandbox` sets it so."""
    read: tuple[str, ...] = ()
    """An evaluation may read these files and folders, beside the task's own."""
    write: tuple[str, ...] = ()
    """An evaluation may write to these files and folders, beside its own."""
    env: tuple[str, ...] = ()
    """An evaluation gets the environment variables of these names, beside a few basic ones."""
    network: bool = False
    """If true, an evaluation may use the network."""
    gpu: bool = False
    """If true, an evaluation gets the GPU's devices, and variables such as CUDA_VISIBLE_DEVICES."""
    disk_mb: PositiveInt = 1024
    """The files that an evaluation writes may take this many megabytes in all."""
