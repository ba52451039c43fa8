"""Commands that run an analysis."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from mnar_cli.failures import explained, printable

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_READ_HELP = "How to read DATA, such as sheet=Visits, decimal=, or missing=-99. May be repeated."


@click.command()
@click.argument("analysis", type=_FILE)
@click.argument("data", type=_FILE)
@click.option("--read", "options", multiple=True, metavar="OPTION=VALUE", help=_READ_HELP)
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON.")
def run(analysis: Path, data: Path, options: tuple[str, ...], as_json: bool) -> None:
    """Run the analysis in the JSON file ANALYSIS on the table DATA, with no server."""
    from pydantic import TypeAdapter

    from mnar_cli.text import result_text
    from mnar_engine import analyse
    from mnar_engine.validation import validated
    from mnar_services.reading.files import parse_file
    from mnar_services.reading.options import ReadOptions
    from mnar_services.reading.parsed import frame_of
    from mnar_services.settings import Settings

    request = _read_analysis(analysis)
    with explained():
        parsed = parse_file(data.read_bytes(), validated(TypeAdapter(ReadOptions), _read_options(options)), Settings())
        for notice in parsed.description.warnings:
            click.echo(f"Warning: {printable(notice.message)}", err=True)
        with _progress_bar() as progress:
            result = analyse(
                frame_of(parsed.parquet), request, progress=progress, data_sha256=parsed.description.sha256
            )
    click.echo(result.model_dump_json(indent=1) if as_json else result_text(result))


def _read_analysis(path: Path) -> dict[str, Any]:
    try:
        analysis = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise click.ClickException(f"{path} is not JSON: {error}. The analysis comes first, then the data.") from None
    if not isinstance(analysis, dict):
        raise click.ClickException(f"{path} must hold one JSON object, the analysis.")
    return analysis


def _read_options(pairs: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, _, value in (pair.partition("=") for pair in pairs):
        options[name] = [*options.get(name, []), value] if name in ("missing", "text", "numeric") else value
    return options


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    """It appears on a terminal, once the work has taken a second."""
    from tqdm import tqdm

    with tqdm(total=1, delay=1, leave=False, disable=None, miniters=0, bar_format="{l_bar}{bar}| {elapsed}") as bar:

        def show(done: float) -> None:
            bar.update(done - bar.n)

        yield show
