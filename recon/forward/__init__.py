"""Forward models: the light that a given medium sends from sources to detectors."""
