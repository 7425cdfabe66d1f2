"""Each paper's experiment, rerun: `python -m benchmarks.papers.yao`, and likewise wang, lu, cao and larusson."""
