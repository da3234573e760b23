"""Format 0002 can hold programs."""

from alembic import op
from sqlalchemy import JSON, Column, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Add columns for an evaluator's metrics, and for what a model may see of them."""
    op.add_column("formulas", Column("metrics", JSON))
    op.add_column("formulas", Column("feedback", Text))
