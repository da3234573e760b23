"""Format 0005 adds how uncertain a candidate's value is, and its precedence from races."""

from alembic import op
from sqlalchemy import Column, Float

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Add the columns. Older candidates go on ranking by their values alone."""
    for name in ("standard_error", "precedence"):
        op.add_column("candidates", Column(name, Float, nullable=False, server_default="0"))
