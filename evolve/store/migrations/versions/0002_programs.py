"""Programs: their evaluator's metrics, and what a model may see of those."""

from alembic import op
from sqlalchemy import JSON, Column, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("formulas", Column("metrics", JSON))
    op.add_column("formulas", Column("feedback", Text))
