"""The queries: the public transforms that each answer one question about a graph.

A query holds its arguments, checks them, and chooses the stages of an algorithm in `algorithms/`.
`base.Query` does the rest. Each query is listed once in `registry/queries.py`.
"""
