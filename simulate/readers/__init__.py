"""Readers of text, YAML and tables as people save them, for loadings, materials and calibration."""
