"""Frames as `websockets` writes them, however they are cut on the way."""

import numpy as np
import pytest
from websockets.exceptions import PayloadTooBig, ProtocolError
from websockets.frames import Frame, Opcode

from warmqp._internal.frames import SHORT, Closed, Endpoint


class Trickle:
    """A socket from which these bytes arrive, at most `piece` at a time."""

    def __init__(self, data, piece):
        self._rest, self._piece = memoryview(data), piece

    def recv(self, size):
        size = min(size, self._piece)
        data, self._rest = self._rest[:size], self._rest[size:]
        return bytes(data)

    def recv_into(self, room):
        data = self.recv(len(room))
        room[: len(data)] = data
        return len(data)


def framed(data, mask=True):
    return Frame(Opcode.BINARY, data).serialize(mask=mask)


@pytest.mark.parametrize("is_client", [False, True])
@pytest.mark.parametrize("piece", [7, 4099, 2**20])
def test_messages_of_every_length_arrive_whole(is_client, piece):
    rng = np.random.default_rng(0)
    messages = [rng.bytes(size) for size in (0, 1, 125, 126, 127, *range(SHORT - 1, SHORT + 5), 5)]
    arriving = b"".join(framed(message, not is_client) for message in messages)
    end = Endpoint(Trickle(arriving, piece), is_client=is_client)
    assert [bytes(end.receive()) for _ in messages] == messages


@pytest.mark.parametrize(
    ("arriving", "is_client", "error"),
    [
        (framed(b"bare", mask=False), False, ProtocolError),
        (framed(b"masked"), True, ProtocolError),
        (b"\xc2" + framed(b"compressed")[1:], False, ProtocolError),
        (framed(bytes(2 * SHORT + 1))[:10], False, PayloadTooBig),
        (framed(bytes(2 * SHORT))[:-1], False, Closed),
    ],
    ids=["bare", "masked", "reserved bit", "too long", "cut short"],
)
def test_a_wrong_frame_is_refused(arriving, is_client, error):
    with pytest.raises(error):
        Endpoint(Trickle(arriving, 4099), is_client=is_client, max_size=2 * SHORT).receive()
