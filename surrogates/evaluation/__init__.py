"""Scoring surrogates against finite elements and against simpler baselines."""
