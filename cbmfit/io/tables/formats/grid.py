"""The raw rows of a text file or a sheet, before the header has been found."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cbmfit.core.readings import Ints
from cbmfit.io.tables.cells.text import Cells, text_cells
from cbmfit.io.tables.table import check_size

Row = tuple[int, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of any length, held as one array of text that ends in a spare blank cell."""

    cells: Cells
    starts: Ints
    counts: Ints
    filled: Ints
    """The number of cells up to the last that is not empty."""
    numbers: Ints
    """The number of each row in the user's editor."""

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, index: int) -> list[str]:
        return list(self.cells.slice(self.starts[index], self.counts[index]).to_pylist())

    def column(self, position: int) -> Cells:
        return self.cells.take(np.where(position < self.counts, self.starts + position, len(self.cells) - 1))

    def select(self, rows: slice | np.ndarray) -> "Grid":
        return Grid(self.cells, self.starts[rows], self.counts[rows], self.filled[rows], self.numbers[rows])


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    batch, size = [], 0
    for row in rows:
        batch.append(row)
        size += len(row[1])
        if size > 50_000 or len(batch) == 500:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def make_grid(name: str, rows: Iterable[Row]) -> Grid:
    """Collect numbered rows a few at a time, so that they never all exist as Python strings. Empty rows are dropped."""
    chunks, counts, numbers = [], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    height = size = 0
    for batch in _batches(rows):
        counts.append(np.array([len(row) for _, row in batch]))
        numbers.append(np.array([number for number, _ in batch]))
        height, size = height + len(batch), size + int(counts[-1].sum())
        check_size(name, height, int(counts[-1].max()), size)
        chunks.append(text_cells([cell for _, row in batch for cell in row]))
    cells = pa.concat_arrays([*chunks, text_cells([""])])
    del chunks
    count = np.concatenate(counts)
    starts, filled = np.cumsum(count) - count, count.copy()
    empty = pc.equal(cells, "").to_numpy(zero_copy_only=False)
    pending = np.flatnonzero(filled)
    while (pending := pending[empty[starts[pending] + filled[pending] - 1]]).size:
        filled[pending] -= 1
        pending = pending[filled[pending] > 0]
    return Grid(cells, starts, count, filled, np.concatenate(numbers)).select(filled > 0)
