"""HiGHS's branch and cut, in processes of its own.

HiGHS heeds neither its time limit nor an interrupt in presolve or in a round of cuts, and its
library clashes with other copies in one process. A child can be ended at any moment, and reports
each answer as it finds it, so nothing is lost by that.
"""
