"""Siglent's binary files, made up from the format's layout."""

import struct

import pytest

import swdae

pytest.importorskip("RigolWFM")
CODE, COUNT = 153, 16


def siglent(version, width=1, fifth=False, logic=False):
    """25 codes above the centre at 0.1 V a division, with an offset of -0.2 V and a probe of 10:1, are 3 V."""
    shift, head = 4 * (version == 4), bytearray(4096 if version == 4 else 2048)

    def put(offset, form, *values):
        struct.pack_into("<" + form, head, offset, *values)

    def quantity(offset, value):
        put(offset, "d8I", value, 8, 0, 1, 1, 0, 1, 0, 1)

    put(0, "2I", version, len(head))
    put(4 + shift, "I", 1)
    for offset, value in ((20, 0.1), (180, -0.2), (408, 1e-5), (448, 0), (492, 1e6), (536, 1e6)):
        quantity(offset + shift, value)
    put(488 + shift, "I", COUNT)
    put(576 + shift, "d", 10)
    put(608 + shift, "B", width - 1)
    put(616 + shift, "2I", 10, 25 * 256 ** (width - 1))
    data = (bytes(width - 1) + bytes([CODE])) * COUNT
    if fifth:
        put(1028, "I", 1), quantity(1044, 0.2), quantity(1204, 0), put(1364, "d", 1), put(1396, "I", 25)
        data *= 2
    if logic:
        put(344, "3I", 1, 0, 1), put(536, "I", COUNT)
        data += b"\x03\x80"
    return bytes(head) + data


@pytest.mark.parametrize(("version", "width"), [(2, 1), (2, 2), (3, 1), (3, 2), (4, 1)])
def test_the_volts_follow_the_formula(write, version, width):
    assert swdae.read_capture(write("a.bin", siglent(version, width)))["CH1"] == pytest.approx([3] * COUNT)


def test_no_channel_is_lost(write):
    capture = swdae.read_capture(write("a.bin", siglent(4, fifth=True, logic=True)))
    assert capture["CH5"] == pytest.approx([0.2] * COUNT)
    assert capture["D1"].nonzero()[0].tolist() == [0, 1, 15]
    with pytest.raises(swdae.SwdaeError, match="cut short"):
        swdae.read_capture(write("b.bin", siglent(4, fifth=True)[:-1]))
