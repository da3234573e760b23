"""Format 0003 adds a candidate's handicap and further test figures."""

import json

from alembic import op
from sqlalchemy import JSON, Column, Float, text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Add the columns, and leave vetting off so that an older run goes on as it began."""
    op.add_column("formulas", Column("handicap", Float, nullable=False, server_default="0"))
    op.add_column("formulas", Column("test_figures", JSON, nullable=False, server_default="{}"))
    op.execute(
        "UPDATE facts SET value = json_set(value, '$.search.vetting', json('false')) "
        "WHERE name = 'config'"
    )
    _pin_inputs()


def _pin_inputs() -> None:
    """Write the input columns of a table run, and their variable names, into its stored config.

    A later version may accept more of the table's columns, and the run must keep those it had.
    """
    connection = op.get_bind()
    rows = connection.execute(text("SELECT name, value FROM facts"))
    facts = {name: json.loads(value) for name, value in rows if name in ("config", "brief")}
    if facts.get("config", {}).get("problem") != "table":
        return
    meanings = facts["brief"]["variables"].values()
    titles = [meaning.removeprefix('the column "')[:-1] for meaning in meanings]
    pairs = zip(titles, facts["brief"]["variables"], strict=True)
    names = {title: name for title, name in pairs if title != name and titles.count(title) == 1}
    facts["config"]["table"] |= {"inputs": titles, "names": names}
    update = text("UPDATE facts SET value = :value WHERE name = 'config'")
    connection.execute(update, {"value": json.dumps(facts["config"])})
