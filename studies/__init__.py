"""The paper's studies, which `dielast study` runs; docs/studies.md describes them."""
