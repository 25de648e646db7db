"""Tables as people and spreadsheets save them: their files, their columns and their numbers."""

from ._files import csv_text, replace_file, write_table
from ._numbers import last_digits, read_number, rounds_to
from ._table import Table, output_columns, point_columns, run_column
