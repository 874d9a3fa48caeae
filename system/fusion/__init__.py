"""`fusion`: all sensors and other estimators in one factor graph (Chou, 2017, chapter 6).

`GraphBuilder.build_node` shows how a node is made, `NodeHistory.advance` when one is rebuilt.
"""
