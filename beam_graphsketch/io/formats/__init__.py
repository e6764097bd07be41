"""One reader for each format of edge file.

A reader is two functions, listed in `registry`: one divides a file into spans, and the other reads
one span, given as a `FileSplit`, into Arrow tables of updates.
"""
