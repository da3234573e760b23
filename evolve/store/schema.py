"""These are a run's tables. A change needs a new `REVISION`, and a migration that leads to it."""

from sqlalchemy import JSON, Boolean, Column, Float, ForeignKey, Integer, MetaData, Table, Text

REVISION = "0005"

metadata = MetaData()

version = Table("alembic_version", metadata, Column("version_num", Text, primary_key=True))

# Each row is one JSON document: the run's kind, config, prompts, summary, ranking, baselines,
# archive, policy or progress, or the time when it was created.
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

# A row has the fields of a `Candidate`, of its `Evaluation`, and of a `StoredCandidate`.
candidates = Table(
    "candidates",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("content", JSON, nullable=False),
    Column("origin", Text, nullable=False),
    Column("parents", JSON, nullable=False),
    Column("change", Float),
    Column("fingerprint", Text, nullable=False),
    Column("handicap", Float, nullable=False),
    Column("call_id", Integer, ForeignKey("calls.id")),
    Column("proposal", Text),
    Column("idea", Text),
    Column("layer", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("metrics", JSON, nullable=False),
    Column("error", Text),
    Column("cases", JSON, nullable=False),
    Column("diagnostics", JSON, nullable=False),
    Column("feedback", Text),
    Column("repeats", Integer, nullable=False),
    Column("test_metrics", JSON(none_as_null=True)),
    Column("seconds", Float, nullable=False),
    Column("outdated", Boolean, nullable=False),
    Column("standard_error", Float, nullable=False, server_default="0"),
    Column("precedence", Float, nullable=False, server_default="0"),
)
