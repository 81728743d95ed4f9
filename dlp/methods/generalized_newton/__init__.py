"""Mangasarian's generalized Newton method, which `golikov`, `newton`, `dle` and `huber` share."""
