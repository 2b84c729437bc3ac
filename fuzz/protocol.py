"""Fuzz the frame decoder, the handshake, and a node that has let a peer in.

    pip install atheris
    python fuzz/protocol.py frames CORPUS_FOLDER -max_total_time=180
    python fuzz/protocol.py handshake CORPUS_FOLDER -max_total_time=180
    python fuzz/protocol.py node CORPUS_FOLDER -max_total_time=180

An input is a byte stream. Real frames are added to the folder as seeds.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["netopt"]):
    from netopt.protocol import frames
    from netopt.protocol.actions import Compute, Connection, Outgoing, Send
    from netopt.protocol.frames import Decoder, Status
    from netopt.protocol.handshake import REASONS, Dialer, Identity, Listener, Refusal
    from netopt.protocol.lockstep import LockstepNode
    from netopt.protocol.node import Actions
    from netopt.protocol.plan import Channel, Neighbour, Plan

KEYS, FINGERPRINT = {"a": b"k" * 32, "c": b"c" * 32}, b"f" * 32


def sides(nonce: bytes) -> tuple[Dialer, Listener]:
    dialer, listener = (Identity(name, name.encode() * 16, FINGERPRINT) for name in "ab")
    return Dialer(dialer, nonce * 16, "b", KEYS["a"]), Listener(listener, nonce.upper() * 16, KEYS.get)


def transcript(nonce: bytes) -> tuple[bytes, bytes]:
    """What the dialer hears in an undisturbed handshake, and what the listener hears."""
    dialer, listener = sides(nonce)
    challenge = listener.receive(*Decoder().feed(dialer.opening))
    proof = dialer.receive(*Decoder().feed(challenge))
    return challenge + listener.receive(*Decoder().feed(proof)), dialer.opening + proof


def decoded(stream: bytes, piece: int) -> list[bytes]:
    decoder, found = Decoder(200), []
    for start in range(0, len(stream), piece):
        for frame in decoder.feed(stream[start : start + piece]):
            # Packed again, because NaN does not equal itself.
            found.append(frames.encode(*frame))
            if frame[0] == frames.INVALID:
                return found
    return found


def check_frames(stream: bytes) -> None:
    """How the network cuts up a stream must not matter."""
    whole = decoded(stream, len(stream) + 1)
    assert whole == decoded(stream, len(stream) % 7 + 1)


def passes(side: Dialer | Listener, stream: bytes) -> bool:
    try:
        for frame in Decoder().feed(stream):
            side.receive(frame)
            if side.done:
                return True
    except Refusal as refusal:
        assert refusal.reason in REASONS
    return False


def check_handshake(stream: bytes) -> None:
    """A side is done only after the genuine frames, and never after a recording of other nonces."""
    for side, genuine in zip(sides(b"n"), GENUINE, strict=True):
        if passes(side, stream):
            assert decoded(stream, len(stream))[:2] == genuine
    assert not any(passes(side, stream) for side in sides(b"z"))


def check_node(stream: bytes) -> None:
    """Whatever one neighbour says, nothing is raised, no round is skipped, and memory stays bounded."""
    neighbours = [
        Neighbour(name, key, 8, 8, [Channel(True, True, True)], feeds=[0]) for name, key in KEYS.items()
    ]
    node = LockstepNode(Plan("b", FINGERPRINT, neighbours, 50, 4, 1.0, 2.0, 1, 1), bytes, 0.0)

    def carry_out(actions: Actions, now: float) -> None:
        for action in actions:
            if isinstance(action, Compute):
                assert action.next_round == action.round + 1
                carry_out(node.computed(Outgoing(action.next_round, [bytes(8)] * 2), now), now)

    node.start(0.0)
    node.computed(Outgoing(1, [bytes(8)] * 2), 0.0)
    dialer, connection = sides(b"n")[0], Connection()
    node.accepted(connection, 0.0)
    (challenge,) = (a.data for a in node.received(connection, dialer.opening, 0.0) if isinstance(a, Send))
    node.received(connection, dialer.receive(*Decoder().feed(challenge)), 0.0)
    assert connection.peer
    for step in range(24):
        now = step / 4
        carry_out(node.received(connection, stream[step * 40 : step * 40 + 40], now), now)
        carry_out(node.timer(now), now)
        assert node.mailbox.rounds_held <= 5


GENUINE = [decoded(stream, 1) for stream in transcript(b"n")]


def main() -> None:
    check = {"frames": check_frames, "handshake": check_handshake, "node": check_node}[sys.argv.pop(1)]
    status = frames.encode(frames.STATUS, *Status(3, 1, 2, 2, 0.5, 0.5, True, True, 1))
    others = [status + frames.encode_value(1, bytes(8)), frames.encode(frames.BYE, True)]
    corpus = Path(sys.argv[1])
    if corpus.is_dir():
        for number, seed in enumerate([*transcript(b"n"), *others]):
            (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
