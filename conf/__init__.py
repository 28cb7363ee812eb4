"""Hydra configuration, and the version of dielast."""

# Stated only here. An editable installation's metadata would keep an earlier one after an update of the clone.
VERSION = "0.4.0"
