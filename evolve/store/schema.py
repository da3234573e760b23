"""The tables. A change here needs a migration in `migrations/versions` and a new `REVISION`."""

from sqlalchemy import JSON, Boolean, Column, Float, ForeignKey, Integer, MetaData, Table, Text

REVISION = "0003"

metadata = MetaData()

version = Table("alembic_version", metadata, Column("version_num", Text, primary_key=True))

# The config, prompts, problem's summary, baselines, population and progress, each as JSON.
facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", JSON, nullable=False),
)

calls = Table(
    "calls",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("model", Text, nullable=False),
    Column("task", Text, nullable=False),
    Column("island", Integer, nullable=False),
    Column("parents", JSON, nullable=False),
    Column("finish_reason", Text),
    Column("input_tokens", Integer, nullable=False),
    Column("output_tokens", Integer, nullable=False),
    Column("cost", Float),
    Column("seconds", Float, nullable=False),
    Column("judged", Boolean, nullable=False),
    Column("reply", Text, nullable=False),
    Column("prompt", JSON, nullable=False),
)

# Candidates of either kind. A program has its text under `formula`, and its lines under `nodes`.
formulas = Table(
    "formulas",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("formula", Text, nullable=False),
    Column("nodes", Integer),
    Column("origin", Text, nullable=False),
    Column("layer", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("error", Text),
    Column("screening_loss", Float),
    Column("train_loss", Float),
    Column("generalization_loss", Float),
    Column("loss", Float),
    Column("weighted_loss", Float),
    Column("change", Float),
    Column("tested", Boolean, nullable=False),
    Column("test_loss", Float),
    Column("test_generalization_loss", Float),
    Column("diagnostics", JSON, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("parents", JSON, nullable=False),
    Column("call_id", Integer, ForeignKey("calls.id")),
    Column("proposal", Text),
    Column("idea", Text),
    Column("seconds", Float, nullable=False),
    Column("outdated", Boolean, nullable=False),
    Column("metrics", JSON(none_as_null=True)),
    Column("feedback", Text),
    Column("handicap", Float, nullable=False, server_default="0"),
    Column("test_figures", JSON, nullable=False, server_default="{}"),
)
