"""The arrival time that a message gets on ``/clock``."""

from types import SimpleNamespace

from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Empty

from kalman_ros.nodes._queues import Queue, Sleeper
from kalman_ros.nodes.filtering import SimSchedule


def test_a_node_that_is_held_up_between_its_queues_keeps_messages_and_ticks_in_order(ros):
    node, arrivals = ros.node, []
    queue = Queue(node, Empty, "sensor", lambda _, arrival: arrivals.append(arrival))
    schedule = SimSchedule(node, [queue], 0.02, lambda deliver, *given: deliver(*given))
    clock, sensor = ros.publisher("/clock", Clock), ros.publisher("sensor", Empty)
    ticks, messages, handle = Sleeper(node, [schedule._clock]), Sleeper(node, [queue]), queue.handle

    def tick(seconds):
        clock.publish(Clock(clock=Time(sec=seconds)))
        ticks.sleep(30.0)

    def take_after_a_while(*arguments):
        tick(2)
        sensor.publish(Empty())
        messages.sleep(30.0)
        take[0] = handle.take_message
        return handle.take_message(*arguments)

    take = [take_after_a_while]
    queue.handle = SimpleNamespace(take_message=lambda *arguments: take[0](*arguments))
    tick(1)
    schedule.advance()
    assert (schedule.now, arrivals) == (1.0, [])
    schedule.advance()
    assert (schedule.now, arrivals) == (2.0, [2.0])
