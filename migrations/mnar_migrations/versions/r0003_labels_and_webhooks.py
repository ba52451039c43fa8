"""Jobs' labels and completion webhooks."""

from alembic import op
from sqlalchemy import JSON, Column, Double, ForeignKey, Integer, Text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", Column("labels", JSON))
    op.create_table(
        "webhooks",
        Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        Column("url", Text, nullable=False),
        Column("secret", Text),
        Column("state", Text, nullable=False, index=True),
        Column("attempts", Integer, nullable=False),
        Column("due_at", Double, nullable=False),
        Column("last_error", Text),
    )
