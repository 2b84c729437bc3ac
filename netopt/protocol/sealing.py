"""What keeps a relay from reading, altering, repeating or leaving out a part of what it carries."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from netopt.protocol.handshake import Handshake

SEAL_BYTES = 16


class Seals:
    """AES-GCM, with a key for each direction that only this handshake gave. The nonce counts the packets."""

    def __init__(self, handshake: Handshake) -> None:
        ours, theirs = handshake.session_keys()
        self._encrypt, self._decrypt = AESGCM(ours).encrypt, AESGCM(theirs).decrypt
        self._sealed = self._opened = 0

    def seal(self, data: bytes) -> bytes:
        self._sealed += 1
        return self._encrypt(self._sealed.to_bytes(12), data, None)

    def open(self, packet: bytes) -> bytes | None:
        """None unless it is exactly the next one that the other end sealed."""
        self._opened += 1
        try:
            return self._decrypt(self._opened.to_bytes(12), packet, None)
        except InvalidTag:
            return None
