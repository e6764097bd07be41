"""The parsing that the text formats share.

A file becomes chunks of whole lines (`lines`), a chunk becomes columns of text (`fields`), and
those become ids, numbers and times (`values`, `dates`). `layouts` combines these into the parser of
an edge list, and uses `sniffing` to guess what the user has not specified.
"""
