"""Answers in whole numbers: dlp solves the relaxation and chooses cores, which HiGHS searches."""
