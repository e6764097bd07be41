"""The layered invertible Bloom lookup tables (IBLTs) of each vertex, which give whole samples."""
