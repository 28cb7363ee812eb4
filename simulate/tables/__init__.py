"""Tables as people save them, for `loading=table` and for calibration."""

from dielast.simulate.tables.columns import Columns, read_loading
from dielast.simulate.tables.table_format import TableFormat

__all__ = ["Columns", "TableFormat", "read_loading"]
