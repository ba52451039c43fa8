"""A table ready to be stored: cleaned, typed, described, and packed as Parquet."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mnar_engine.design.missing_codes import suspected_code
from mnar_engine.errors import AnalysisError, quoted, suggestion
from mnar_engine.formula.variables import label, natural_order
from mnar_engine.schema.results import Notice
from mnar_services.reading.description import ColumnDescription, Description, Reading
from mnar_services.reading.numerals import Convention, convention
from mnar_services.reading.options import ReadOptions
from mnar_services.reading.raw import RawColumn, RawTable, require_size, unreadable
from mnar_services.reading.values import MISSING_CODES, Texts, as_numbers, is_number_type, without_codes
from mnar_services.settings import Settings

_MOST_LEVELS = 50
_SUMMARY = r"(?i:\s*((grand )?totals?|sum|mean|average|median|sd|std ?dev):?\s*)"


@dataclass(frozen=True)
class Parsed:
    description: Description
    parquet: bytes


def frame_of(parquet: bytes) -> pd.DataFrame:
    frame: pd.DataFrame = pq.ParquetFile(pa.BufferReader(parquet)).read(use_threads=False).to_pandas(use_threads=False)
    return frame


def finish(raw: RawTable, sha256: str, options: ReadOptions, settings: Settings) -> Parsed:
    columns = _without_blanks(raw) if raw.reading.header_row else list(raw.columns)
    if not columns or not len(columns[0].values):
        raise unreadable("The table has no rows of data.", "Upload a table with a header and at least one row.")
    require_size(len(columns[0].values), len(columns), settings)
    columns, notices = _named(columns)
    if raw.reading.header_row:
        columns, left_out = _without_notes(columns)
        notices += left_out
        _refuse_summary_rows(columns)
    columns, reading = _typed(columns, raw, options)
    notices += _unusual_marks(raw.reading.model_copy(update=reading), options)
    notices += [notice for column in columns if (notice := _suspicion(column))]
    description = Description(
        filename=options.filename,
        sha256=sha256,
        rows=len(columns[0].values),
        columns=[*map(_described, columns)],
        reading=raw.reading.model_copy(update=reading),
        warnings=raw.notices + notices,
    )
    sink = pa.BufferOutputStream()
    table = pa.table({column.name: column.values for column in columns})
    texts = [column.name for column in columns if not pa.types.is_floating(column.values.type)]
    pq.write_table(table, sink, compression="zstd", write_statistics=False, use_dictionary=texts)
    return Parsed(description, sink.getvalue().to_pybytes())


def _without_blanks(raw: RawTable) -> list[RawColumn]:
    """Without the empty rows, and the empty columns with no name, that lay out a sheet."""
    if all(column.name.strip() for column in raw.columns) and not _filled(raw.columns[0].values).false_count:
        return list(raw.columns)
    flagged = [(column, _filled(column.values)) for column in raw.columns]
    flagged = [(column, flags) for column, flags in flagged if column.name.strip() or flags.true_count]
    if len(flagged) < 2:
        return [column for column, _ in flagged]
    kept = reduce(pc.or_, (flags for _, flags in flagged))
    return [replace(column, values=column.values.filter(kept)) for column, _ in flagged]


def _filled(values: pa.Array) -> pa.Array:
    if pa.types.is_string(values.type):
        return pc.not_equal(pc.utf8_trim_whitespace(values), "").fill_null(False)
    return values.is_valid()


def _without_notes(columns: list[RawColumn]) -> tuple[list[RawColumn], list[Notice]]:
    """A note would be a subject with no data. It is several words, alone in its row, beneath single words."""
    first, *others = (column.values for column in columns)
    if not others or not pa.types.is_string(first.type) or any(_filled(values[-1:]).true_count for values in others):
        return columns, []
    wordy = pc.match_substring_regex(first, r"\S\s+\S").fill_null(False)
    rows = wordy.false_count
    if (
        not 0 < wordy.true_count < rows
        or wordy[:rows].true_count
        or any(_filled(each[rows:]).true_count for each in others)
    ):
        return columns, []
    message = f"The text beneath the table was left out: {quoted(first[rows:].to_pylist())}."
    return [replace(each, values=each.values[:rows]) for each in columns], [
        Notice(code="notes_left_out", message=message)
    ]


def _refuse_summary_rows(columns: list[RawColumn]) -> None:
    """They would be analysed as further subjects. Their labels occur at the foot of a column and nowhere else."""
    for column in columns:
        last = column.values[-1].as_py()
        if isinstance(last, str) and re.fullmatch(_SUMMARY, last):
            found = pc.match_substring_regex(column.values, f"^{_SUMMARY}$").fill_null(False)
            # In a column of responses, SD is stable disease.
            count, only_sd = found.true_count, set(column.values.filter(found).to_pylist()) == {"SD"}
            if count <= min(20, len(found) / 2) and found[-count:].true_count == count and not only_sd:
                raise unreadable(f'The last row, "{last}", looks like a summary of the others.', "Remove such rows.")


def _named(columns: list[RawColumn]) -> tuple[list[RawColumn], list[Notice]]:
    """No repeated name is kept, lest a request get the wrong column."""
    cleaned = [column.name.encode(errors="replace").decode().replace("\0", "") for column in columns]
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in cleaned]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    for position, name in enumerate(names):
        if not name or name in repeated:
            name = f"{name or 'column'}_{position + 1}"
            while name in names:
                name += "_"
            names[position] = name
    message = f"The names {quoted(repeated)} are repeated, so each has its column's number added."
    notices = [Notice(code="repeated_names", message=message)] if repeated else []
    return [replace(column, name=name) for column, name in zip(columns, names, strict=True)], notices


def _typed(columns: list[RawColumn], raw: RawTable, options: ReadOptions) -> tuple[list[RawColumn], dict[str, object]]:
    """The columns, and how their numbers were written."""
    names = [column.name for column in columns]
    literal, numeric = (
        _resolved(asked, names, option) for option, asked in (("text", options.text), ("numeric", options.numeric))
    )
    codes = _missing_codes(options, names)
    typed, texts = {}, {}
    for column in columns:
        name, values = column.name, column.values
        numbers = as_numbers(values) if is_number_type(values.type) else None
        if numbers is not None:
            values = without_codes(numbers, codes[name])
        if name not in literal and (numbers is not None or pa.types.is_boolean(values.type)):
            typed[name] = values
        else:
            texts[name] = Texts.of(
                values, [*codes[name], *([""] if name in literal else MISSING_CODES)], name in literal
            )
    written = convention(
        {name: each.distinct for name, each in texts.items() if not each.is_factor}, raw.reading, options
    )
    typed |= {name: each.typed(name, written, codes[name], name in numeric) for name, each in texts.items()}
    found = {}
    if raw.reading.format == "delimited":
        numerals = [each.distinct[:5000] for name, each in texts.items() if pa.types.is_floating(typed[name].type)]
        found = {
            "decimal": written.decimal,
            "thousands": next(filter(None, map(written.thousands_in, numerals)), "none"),
        }
    return [replace(column, values=typed[column.name]) for column in columns], dict(found)


def _unusual_marks(reading: Reading, options: ReadOptions) -> list[Notice]:
    """A column of codes such as `1,2` can pass for decimals, and turn every `1.234` of the file into thousands."""
    if options.stated_decimal or (reading.separator, reading.thousands) not in ((",", "."), (";", ",")):
        return []
    message = (
        f'Numbers such as "1{reading.thousands}234" were read as thousands, because others seem to have the decimal '
        f'mark "{reading.decimal}". If that is wrong, set the option decimal.'
    )
    return [Notice(code="thousands_guessed", message=message)]


def _missing_codes(options: ReadOptions, names: list[str]) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {name: [] for name in names}
    for entry in options.missing:
        column, _, code = entry.rpartition("=")
        if not column.strip("<>"):
            column, code = "", entry
        for name in _resolved([column], names, "missing") if column else names:
            codes[name].append(code.strip())
    return codes


def _resolved(asked: list[str], names: list[str], option: str) -> set[str]:
    found = set()
    for name in asked:
        matches = [name] if name in names else [each for each in names if each.casefold() == name.casefold()]
        if len(matches) != 1:
            raise AnalysisError("unknown_column", f'There is no column "{name}".', suggestion(name, names), option)
        found.add(matches[0])
    return found


def _suspicion(column: RawColumn) -> Notice | None:
    if pa.types.is_floating(column.values.type):
        return suspected_code(column.name, column.values.to_numpy(zero_copy_only=False))
    if not (pa.types.is_string(column.values.type) and _holds_numbers(column.values)):
        return None
    spellings: dict[float, str] = {}
    for text in column.values.drop_null().unique().to_pylist():
        if (other := spellings.setdefault(float(text), text)) != text:
            message = (
                f'"{column.name}" has both "{other}" and "{text}". As panel.id they differ, but elsewhere they are '
                "one number. If they are labels, name the column in the option text."
            )
            return Notice(code="spelled_two_ways", message=message)
    return None


def _holds_numbers(texts: pa.Array) -> bool:
    def all_numbers(some: pa.Array) -> bool:
        is_code = pc.match_substring_regex(some, "^0[0-9]+$")
        return bool(pc.all(pc.and_not(Convention(".", "").matches(some), is_code), min_count=0).as_py())

    return all_numbers(texts[:100]) and all_numbers(texts)


def _described(column: RawColumn) -> ColumnDescription:
    values, levels = column.values, None
    kind: Literal["number", "logical", "text", "factor"] = "number"
    if pa.types.is_dictionary(values.type):
        kind = "factor"
    elif pa.types.is_boolean(values.type):
        kind = "logical"
    elif pa.types.is_string(values.type):
        kind = "number" if _holds_numbers(values) else "text"
    if len(values[:1000].unique()) <= _MOST_LEVELS + 1 and len(distinct := values.drop_null().unique()) <= _MOST_LEVELS:
        is_ordered = kind == "factor" and values.type.ordered
        levels = values.dictionary.to_pylist() if is_ordered else natural_order([*map(label, distinct.to_pylist())])
    value_labels = dict(column.value_labels) if column.value_labels else None
    return ColumnDescription(
        name=column.name,
        type=kind,
        label=column.label,
        missing=values.null_count,
        levels=levels,
        value_labels=value_labels,
    )
