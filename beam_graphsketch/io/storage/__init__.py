"""Finds and opens files, in the same way on every filesystem. `io/filesystem.py` is the way in.

stores       What differs between a local disk, S3, GCS, HDFS and Beam's other filesystems.
download     Reads a remote file by ranges, so that no byte is fetched twice.
packing      Compression, and zip and tar archives.
file         `File`, and the ways to open one.
patterns     What a path, a folder or a glob means.
lake_tables  Recognises Delta, Iceberg and Hudi tables, and loads the snapshot of a Delta table.
matching     Turns the user's paths into files.
file_list    Hands the matched files to the workers, without naming them all in the job graph.
"""
