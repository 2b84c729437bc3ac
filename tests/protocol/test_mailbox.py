from hypothesis import given
from hypothesis import strategies as st

from netopt.protocol.mailbox import Mailbox


def test_the_first_message_of_a_round_counts():
    mailbox = Mailbox(2, window=4)
    offered = [(0, 1, "first"), (0, 1, "second"), (0, 2, "early"), (1, 99, "far"), (1, 0, "stale")]
    assert [mailbox.receive(*message) for message in offered] == [True, False, True, False, False]
    assert (mailbox.awaits(0), mailbox.awaits(1)) == (False, True)
    mailbox.receive(1, 1, "last")
    assert (mailbox.awaited, mailbox.close(), mailbox.peek()) == (0, ["first", "last"], ["early", None])


def test_a_later_message_closes_the_slots_before_it():
    mailbox = Mailbox(1)
    mailbox.receive(0, 3, "three")
    assert [(mailbox.awaited, mailbox.close()) for _ in range(4)] == [
        (0, [None]),
        (0, [None]),
        (0, ["three"]),
        (1, [None]),
    ]


def test_a_sender_that_is_not_waited_for_can_be_waited_for_again():
    mailbox = Mailbox(1)
    mailbox.receive(0, 1, "one")
    mailbox.wait_for(0, False)
    assert [(mailbox.awaited, mailbox.close()) for _ in range(2)] == [(0, ["one"]), (0, [None])]
    mailbox.wait_for(0, True)
    assert mailbox.awaited == 1


@given(st.lists(st.tuples(st.sampled_from("rrrcwxsk"), st.integers(0, 2), st.integers(0, 9)), max_size=40))
def test_the_count_of_awaited_slots_is_always_right_and_memory_is_bounded(steps):
    mailbox = Mailbox(3, window=3)
    for step, slot, number in steps:
        if step == "r":
            mailbox.receive(slot, mailbox.round + number - 2, b"")
        elif step == "c":
            mailbox.close_slots(slot, mailbox.round + number - 2)
        elif step in "wx":
            mailbox.wait_for(slot, step == "w")
        else:
            mailbox.skip_to(mailbox.round + number) if step == "s" else mailbox.close()
        assert mailbox.awaited == sum(map(mailbox.awaits, range(3)))
        assert mailbox.rounds_held <= 4
