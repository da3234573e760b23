"""Format 0001 is the first."""

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Float, ForeignKey, Integer, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    """Create the tables of facts, calls and formulas."""
    op.create_table(
        "facts",
        Column("name", Text, primary_key=True),
        Column("value", JSON, nullable=False),
    )
    op.create_table(
        "calls",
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
    op.create_table(
        "formulas",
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
    )
