"""Find the switching from the measurements.

`stops` lists the instants at which an edge may fall, `beam` follows the likely sequences through them with the Kalman
filter, `search` repeats that while it learns the noise and closes in on the edges, and `infer` is the public call.
"""
