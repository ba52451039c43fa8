"""A result as plain text."""

import textwrap
from collections.abc import Sequence

from mnar_cli.failures import printable
from mnar_engine.schema.methods import Result
from mnar_services.reports.tables import Cell, Table, result_tables, shown


def result_text(result: Result) -> str:
    data = result.data
    blocks = [f"{data.subjects:.12g} subjects; {data.observed:.12g} outcomes observed and {data.missing:.12g} missing."]
    blocks += [_table_text(table) for table in result_tables(result) if table.rows and table.headline]
    blocks += [textwrap.fill(f"Warning: {printable(notice.message)}", 100) for notice in result.warnings]
    return "\n\n".join(blocks)


def _table_text(table: Table) -> str:
    columns = [
        _aligned(heading, cells) for heading, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True)
    ]
    return "\n".join([table.title, *("  ".join(line).rstrip() for line in zip(*columns, strict=True))])


def _aligned(heading: str, cells: Sequence[Cell]) -> list[str]:
    texts = [printable(text) for text in [heading, *map(shown, cells)]]
    align = str.ljust if any(isinstance(cell, str | bool) for cell in cells) else str.rjust
    width = max(map(len, texts))
    return [align(text, width) for text in texts]
