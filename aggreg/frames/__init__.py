"""Reading users' tables, columns, keys and times, or refusing them with the cause and the remedy."""

from aggreg.frames._columns import Columns, align, join_rows, rounding_error, take_rows
from aggreg.frames._dates import INDEX, date_readings, likely_dates, starts_with_date
from aggreg.frames._keys import code_keys, code_rows, several, spelling, warn_of_twins
from aggreg.frames._numbers import holds_numbers, is_number, refuse_infinite, to_numbers
from aggreg.frames._tables import as_column, as_frame, is_dask, is_foreign_column
from aggreg.frames._times import KINDS, Clock, read_times
