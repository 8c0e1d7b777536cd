"""Validated plain data and its files. Nothing here imports Pyomo."""

from .case import Case, read_case
from .errors import InputError
from .numerals import parse_number
from .pipes import DEFAULT_PIPES, Pipe, catalogue
from .results import FORMAT_VERSION, Results, check_result_folder, read_results
from .rules import MAX_ARCS, MAX_CONSUMERS, MAX_FILE_BYTES, MAX_NODES
from .settings import Settings
from .synthetic import synthetic_case
from .table import Table, read_table
from .text import find_file
from .year import with_periods

__all__ = [
    "DEFAULT_PIPES",
    "FORMAT_VERSION",
    "MAX_ARCS",
    "MAX_CONSUMERS",
    "MAX_FILE_BYTES",
    "MAX_NODES",
    "Case",
    "InputError",
    "Pipe",
    "Results",
    "Settings",
    "Table",
    "catalogue",
    "check_result_folder",
    "find_file",
    "parse_number",
    "read_case",
    "read_results",
    "read_table",
    "synthetic_case",
    "with_periods",
]
