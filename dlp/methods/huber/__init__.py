"""Madsen, Nielsen and Pinar's paper: `huber`."""
