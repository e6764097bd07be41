"""The way of an update into a sketch. The modules, in the order in which it meets them:

updates      Converts what users give into a validated Arrow table. `timestamps` reads times.
buffer       Gathers rows and tables into chunks, and hashes their ids on other threads.
bucketing    Turns each update into one half-update per end, sorted into buckets by key.
netting      Groups half-updates by vertex, and sums the multiplicities of each edge.
"""
