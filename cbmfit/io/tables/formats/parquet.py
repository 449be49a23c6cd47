"""Read Parquet files as DataFrames. A few bytes can unpack to any number of values, so these are counted first."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.errors import InputError
from cbmfit.core.text import listed
from cbmfit.io.tables.table import Messages, check_size
from cbmfit.io.text import check_unpacked

MAX_TEXT, BATCH_BYTES = 1_000_000_000, 100_000_000
"""The limits on the bytes of all text cells together, and on those that are unpacked at once to count them."""


def read_parquet(name: str, content: bytes, messages: Messages) -> pd.DataFrame:
    """Return the file's plain columns. Those that hold lists or records are skipped."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
        rows = max(file.metadata.num_rows, sum(abs(group.num_rows) for group in groups))
        check_size(name, rows, file.metadata.num_columns)
        leaves = [file.schema.column(k) for k in range(file.metadata.num_columns)]
        flat = {k: leaf for k, leaf in enumerate(leaves) if leaf.path == leaf.name and not leaf.max_repetition_level}
        check_unpacked(name, len(content), sum(abs(group.total_byte_size) for group in groups))
        _check_text(name, file, groups, {k: leaf for k, leaf in flat.items() if "BYTE_ARRAY" in leaf.physical_type})
        table = file.reader.read_all(column_indices=list(flat), use_threads=False)
        table.validate(full=True)
        if nested := [title for title in file.schema_arrow.names if title not in table.schema.names]:
            messages.note(f"{name}: skipped {listed(nested)}, as holding lists or records.")
        return _frame(table)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{name} cannot be read as Parquet ({error!s:.200}). Export it again.") from None


def _check_text(name: str, file: Any, groups: list[Any], leaves: dict[int, Any]) -> None:
    """Refuse too much text. No value is longer than its column's pages, which bounds the size of a batch."""
    size = 0
    for k, leaf in leaves.items():
        for number, group in enumerate(groups):
            longest = max(group.column(k).total_uncompressed_size, leaf.length, 1)
            rows = min(BATCH_BYTES // longest + 1, 65_536)
            for batch in file.reader.iter_batches(rows, [number], column_indices=[k], use_threads=False):
                size += _text_bytes(batch.column(0))
                if size > MAX_TEXT:
                    raise InputError(
                        f"{name} unpacks to more than the limit of {MAX_TEXT // 10**6:,} MB of text. Export it without "
                        f"long texts, such as those of '{leaf.name}'."
                    )


def _text_bytes(cells: Any) -> int:
    if pa.types.is_dictionary(cells.type):
        return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
    return int(cells.nbytes)


def _frame(table: Any) -> pd.DataFrame:
    """Return the DataFrame. The metadata of pandas restores an index, and is dropped if it is damaged."""
    try:
        return table.to_pandas()
    except (ValueError, TypeError, LookupError, AttributeError, AssertionError, SyntaxError, OverflowError):
        return table.replace_schema_metadata().to_pandas()
