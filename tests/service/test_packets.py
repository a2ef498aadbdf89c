import pytest

from ohm_stream.mqtt import packets


@pytest.mark.parametrize("version_5", [False, True])
@pytest.mark.parametrize("size", [0, 120, 121, 122, 123, 16_376, 16_377, 16_378, 16_379])
def test_packets_are_found_wherever_the_reads_end(size, version_5):
    """The sizes lie around those at which a packet's length takes another byte."""
    publication = packets.publish("t", b"x" * size, 300, True, version_5)
    unread, found = bytearray(), []
    for byte in publication + packets.puback(7):
        unread.append(byte)
        found += filter(None, [packets.take_first(unread)])
    assert packets.read_publish(*found[0], version_5) == ("t", b"x" * size, 300, False, True)
    assert (found[1:], unread) == ([(0x40, b"\0\7")], b"")


def test_a_length_without_end_is_malformed():
    with pytest.raises(packets.Malformed):
        packets.take_first(bytearray(b"\x30\xff\xff\xff\xff"))
