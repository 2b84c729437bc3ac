import contextlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netopt.protocol import frames
from netopt.protocol.frames import Decoder, encode, framed
from netopt.protocol.handshake import Dialer, Identity, Listener, Refusal

A, B = Identity("a", b"A" * 16, b"scenario"), Identity("b", b"B" * 16, b"scenario")
KEYS = {"a": b"k" * 32, "c": b"c" * 32}


def dialer(identity=A, key=KEYS["a"], peer="b"):
    return Dialer(identity, b"m" * 16, peer, key)


def listener(nonce=b"n" * 16):
    return Listener(B, nonce, KEYS.get)


def answer(side, data):
    (frame,) = Decoder().feed(data)
    return side.receive(frame)


def shake(one, other):
    """Returns all that the dialer sent."""
    said = [one.opening]
    while not one.done:
        said.append(answer(one, answer(other, said[-1])))
    return said


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-9, 9)
    | st.floats()
    | st.text("ab", max_size=1)
    | st.binary(max_size=16),
    st.lists,
    max_leaves=6,
)


@given(
    st.lists(
        st.binary(max_size=30).map(framed)
        | st.builds(lambda k, rest: encode(k, *rest), st.integers(0, 9), st.lists(anything, max_size=5))
    )
)
def test_no_stream_gets_through_the_handshake(chunks):
    side = listener()
    with contextlib.suppress(Refusal):
        for frame in Decoder().feed(dialer().opening + b"".join(chunks)):
            side.receive(frame)
    assert not side.done


def test_the_right_key_tells_each_end_the_others_name_and_life():
    one, other = dialer(), listener()
    shake(one, other)
    assert (other.done, other.peer, other.peer_life, one.peer_life) == (True, "a", A.life, B.life)


@pytest.mark.parametrize(
    ("one", "reason"),
    [
        (dialer(key=b"x" * 32), "wrong key"),
        (dialer(replace(A, name="c")), "wrong key"),
        (dialer(replace(A, fingerprint=b"other")), "another scenario"),
        (dialer(replace(A, name="z")), "no such link"),
        (dialer(peer="c"), "no such link"),
    ],
)
def test_a_refusal_says_why(one, reason):
    other = listener()
    with pytest.raises(Refusal, match=reason):
        shake(one, other)
    assert not other.done


def test_an_agent_of_the_first_wire_version_is_refused_in_words_that_it_knows():
    with pytest.raises(Refusal, match="another version of the wire protocol") as refusal:
        answer(listener(), encode(4, 1, "a", "b", False, b"m" * 16))
    assert refusal.value.reply == encode(8, "version")
    with pytest.raises(Refusal, match="another version of the wire protocol"):
        answer(dialer(), encode(8, "version"))


def test_a_recorded_handshake_is_no_use_again():
    hello, proof, _ = shake(dialer(), listener())
    later = listener(b"o" * 16)
    answer(later, hello)
    with pytest.raises(Refusal, match="wrong key"):
        answer(later, proof)


def test_a_life_cannot_be_changed_on_the_way():
    one = dialer()
    with pytest.raises(Refusal, match="wrong key"):
        answer(one, answer(listener(), one.opening.replace(A.life, b"Z" * 16)))


def test_neither_a_reflected_proof_nor_a_value_is_accepted():
    for reply in (lambda challenge: [frames.PROOF, *challenge[3:]], lambda _: [frames.VALUE, 1, bytes(16)]):
        side = listener()
        (challenge,) = Decoder().feed(answer(side, dialer().opening))
        with pytest.raises(Refusal):
            side.receive(reply(challenge))
