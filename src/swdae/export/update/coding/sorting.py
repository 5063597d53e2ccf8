"""A sorting network, which puts a period's events in order with no loop."""

from collections.abc import Iterator


def sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """Give the pairs that Batcher's odd-even merge sort compares."""
    for merged in (2**k for k in range(count.bit_length())):
        for distance in (merged >> k for k in range(merged.bit_length())):
            for first in range(distance % merged, count - distance, 2 * distance):
                for k in range(first, min(first + distance, count - distance)):
                    if k // (2 * merged) == (k + distance) // (2 * merged):
                        yield k, k + distance
