"""LPs as the textbooks of their fields state them: plain rows, and no hint of their structure.

A model is a function of a random generator and a scale, and returns a `dlp.Problem`. Its size grows
about in proportion to the scale. In the formulas, a variable is at least 0 unless its bounds are
given or it is called free.
"""
