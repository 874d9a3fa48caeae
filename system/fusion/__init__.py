"""`fusion`: all sensors and other estimators in one factor graph (Chou, 2017, chapter 6).

`advance` and `build_node` in `graph_builder.py` show its algorithm.
"""
