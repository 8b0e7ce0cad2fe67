"""Parquet and NumPy files as tables."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import pyarrow as pa

from ...fileio import ceilings
from ...fileio.errors import InputError
from .cells import Cells, as_text, is_text, pc, tidy_all
from .layout import MAX_COLUMNS, NoDataError
from .table import RawTable


@contextmanager
def damage_reported(label: str, form: str, other_mend: str = "") -> Iterator[None]:
    """Libraries raise all manner of errors on a damaged file; the user needs just one."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a library written in Rust is no Exception
        reason = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{label} cannot be read as {form} ({reason}). It may be damaged or cut short: "
            f"download or save it again.{other_mend}"
        ) from error


def _check_rows(rows: int, label: str) -> None:
    if rows > ceilings.MAX_STEPS:
        raise InputError(
            f"{label} has {rows:,} rows; the limit is {ceilings.MAX_STEPS:,}. Use a longer step."
        )
    if rows < 1:
        raise NoDataError(f"{label} has no rows. Give a file with data in it.")


def read_parquet(data: bytes, label: str) -> RawTable:
    import pyarrow.parquet

    with damage_reported(label, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        meta, names = file.metadata, file.schema_arrow.names
        unpacked = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    _check_rows(meta.num_rows, label)
    check_size(max(unpacked, meta.num_rows * len(names)), label)

    @cache
    def load(column: int) -> Cells:
        with damage_reported(label, "Parquet"):
            cells = file.read([names[column]], use_threads=False).column(0).combine_chunks()
            cells.validate(full=True)
            if len(cells) != meta.num_rows:
                raise ValueError("a column is not as long as the file says")
            return _plain(cells)

    return RawTable(label, names, load, np.arange(meta.num_rows) + 1, "Parquet")


def _plain(cells: Cells) -> Cells:
    """Numbers as they are, and all else as text."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return pc.cast(cells, pa.float64(), safe=False) if cells.type == pa.float16() else cells
    if pa.types.is_nested(cells.type):
        return pa.repeat("", len(cells))
    if pa.types.is_timestamp(cells.type):
        text = pc.cast(pc.cast(cells, pa.timestamp(cells.type.unit)), pa.string())
        cells = pc.binary_join_element_wise(text, "Z", "") if cells.type.tz else text
    return tidy_all(pc.fill_null(cells if is_text(cells) else as_text(cells), ""))


def read_npy(data: bytes, label: str) -> RawTable:
    with damage_reported(label, "a NumPy array"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the style of old headers
        stream = io.BytesIO(data)
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, kind = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, kind = np.lib.format.read_array_header_2_0(stream)
        if kind.kind not in "iuf" or len(shape) not in (1, 2):
            raise InputError(
                f"{label} holds {kind} of shape {shape}. Save one row of real numbers, or a "
                "table of them with a row for each step."
            )
        _check_rows(max(shape) if min(shape) else 0, label)
        if math.prod(shape) * kind.itemsize > len(data):
            raise ValueError("it is shorter than its header says")
        array = np.load(io.BytesIO(data), allow_pickle=False).astype(np.float64)
    array = array.reshape(-1, 1) if array.ndim == 1 or len(array) == 1 else array
    if array.shape[1] > MAX_COLUMNS:
        raise InputError(f"{label} has shape {shape}. Transpose it, to have a row for each step.")
    names = [str(i + 1) for i in range(array.shape[1])]
    rows = np.arange(len(array)) + 1
    return RawTable(label, names, lambda column: pa.array(array[:, column]), rows, "NumPy array")


def check_size(size: int, label: str) -> None:
    if size > ceilings.MAX_FILE_BYTES:
        raise InputError(
            f"{label} holds over {ceilings.MAX_FILE_BYTES / 1024**3:g} GiB of data, the limit for "
            "one file, packed or not. Keep only the columns you need, or split it by year."
        )
