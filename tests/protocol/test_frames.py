import struct

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netopt.protocol import frames
from netopt.protocol.frames import Decoder, encode, encode_value, framed


@given(st.lists(st.tuples(st.integers(0, 2**63), st.binary(max_size=40))), st.integers(1, 50))
def test_frames_survive_any_split_of_the_stream(messages, chunk):
    stream = b"".join(encode_value(*message) + encode(frames.BYE_HEARD) for message in messages)
    decoder = Decoder()
    decoded = [
        frame for at in range(0, len(stream), chunk) for frame in decoder.feed(stream[at : at + chunk])
    ]
    assert decoded[0::2] == [(frames.VALUE, *message) for message in messages]
    assert decoded[1::2] == [[frames.BYE_HEARD]] * len(messages)


def test_a_value_is_laid_out_as_the_manual_says():
    assert encode_value(258, b"xy") == bytes.fromhex("0000000b 00 0000000000000102") + b"xy"


@pytest.mark.parametrize(
    "data",
    [
        struct.pack(">I", 2**32 - 1),
        framed(b""),
        framed(b"\0\0\0") + bytes(20),
        framed(b"\xc1"),
        framed(b"\x91" * 4000 + b"\0"),
        framed(b"\xdd\xff\xff\xff\xff"),
        framed(msgpack.packb({"a": 1})),
        framed(msgpack.packb([frames.BYE, True]) + b"more"),
        encode(frames.VALUE, 1, b""),
        encode(frames.INVALID, "forged"),
        encode(frames.BYE, 1),
        encode(frames.STATUS, 1.5),
        encode(99),
    ],
)
def test_what_is_not_a_frame_ends_the_stream_after_the_good_ones(data):
    good, bad = Decoder().feed(encode(frames.BYE, True) + data + encode(frames.BYE, False))
    assert (good, bad[0]) == ([frames.BYE, True], frames.INVALID)
    assert bad[1].startswith("a frame")
