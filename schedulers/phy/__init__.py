"""The link model: what schedulers predict with, and what the receiver decodes with."""
