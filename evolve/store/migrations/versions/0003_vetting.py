"""A candidate's handicap and further test figures. Runs from before vetting go on without it."""

from alembic import op
from sqlalchemy import JSON, Column, Float

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("formulas", Column("handicap", Float, nullable=False, server_default="0"))
    op.add_column("formulas", Column("test_figures", JSON, nullable=False, server_default="{}"))
    op.execute(
        "UPDATE facts SET value = json_set(value, '$.search.vetting', json('false')) "
        "WHERE name = 'config'"
    )
