"""Model files: reading MPS and CPLEX LP, writing MPS, and writing solutions as CSV."""

from dlp.formats.model_file import ModelFile
from dlp.formats.mps.writer import write_mps
from dlp.formats.output import check_output
from dlp.formats.reader import read_model
from dlp.formats.solution_csv import write_solution_csv
from dlp.support.suffixes import is_model_file

__all__ = [
    "ModelFile",
    "check_output",
    "is_model_file",
    "read_model",
    "write_mps",
    "write_solution_csv",
]
