"""The words that mean something in an LP file, in lower case. Most can also be names."""

from enum import Enum, auto


class Section(Enum):
    OBJECTIVE = auto()
    CONSTRAINTS = auto()
    BOUNDS = auto()
    GENERAL = auto()
    BINARY = auto()
    END = auto()
    # The value of each of the rest is what makes the model more than an LP.
    SEMICONTINUOUS = "semi-continuous columns"
    SOS = "special ordered sets"
    NONLINEAR = "general constraints"


MINIMIZE = ("min", "minimize", "minimise", "minimum")
MAXIMIZE = ("max", "maximize", "maximise", "maximum")
SUBJECT_TO = ("st", "s.t.", "st.", "s.t")
HEADERS = {
    **dict.fromkeys(
        ("subject to", "such that", "lazy constraints", "user cuts"), Section.CONSTRAINTS
    ),
    **dict.fromkeys(("bound", "bounds"), Section.BOUNDS),
    **dict.fromkeys(("gen", "general", "generals", "integer", "integers"), Section.GENERAL),
    **dict.fromkeys(("bin", "binary", "binaries"), Section.BINARY),
    **dict.fromkeys(("semi", "semis", "semi-continuous"), Section.SEMICONTINUOUS),
    "sos": Section.SOS,
    "general constraints": Section.NONLINEAR,
    "end": Section.END,
}
INFINITY = ("inf", "infinity")
NUMBER_WORDS = (*INFINITY, "nan")
