"""The sensors that lie in ``demo fault``, and that the filter names them."""

from dataclasses import replace

import numpy as np
import pytest

from kalman_ros.common import InputError
from kalman_ros.compiled import accelerate
from kalman_ros.config import load_settings
from kalman_ros.fusion import build_pipeline
from kalman_ros.nodes import share_path
from kalman_ros.sensors import xyz, xyzw
from kalman_ros.simulation import SimSettings, World
from kalman_ros.simulation._lies import Lies


def test_each_liar_of_the_demo_is_named_and_does_not_move_the_estimate():
    config = share_path("config", "fault.yaml")
    settings = load_settings("sim_node", config)
    world = World(replace(settings, car=replace(settings.car, driver="path")), 1.0)
    pipeline = build_pipeline(load_settings("ekf_node", config))
    accelerate(wait=True)
    for entry in world.transforms()[0].message.transforms:
        pose = xyz(entry.transform.translation), xyzw(entry.transform.rotation)
        pipeline.set_transform(entry.header.frame_id, entry.child_frame_id, *pose)
    names = {subscription.topic: subscription.name for subscription in pipeline.subscriptions}
    named, errors, offsets = {}, [], {}
    for second in range(1, 51):
        for arrival, topic, _, message in world.wake(second):
            pipeline.receive(names[topic], message, arrival)
        position = pipeline.estimate(1.0 + second).motion.pose.position
        errors.append(np.hypot(*(position[:2] - world.plant.state[:2])))
        named[second] = {f.sensor for f in pipeline.findings(1.0 + second) if f.level}
        offsets[second] = world.gps_error[1]
    assert np.mean([offsets[second] for second in range(23, 29)]) == pytest.approx(-20.0, abs=2.5)
    assert not any(named[second] for second in range(1, 23))
    assert (named[27], named[49]) == ({"gps"}, {"wheels"})
    assert max(errors[5:]) < 3.0


def test_lies_need_triples_and_a_vehicle():
    with pytest.raises(InputError, match="gps needs triples"):
        Lies(gps=(1.0, 2.0))
    with pytest.raises(InputError, match="lies need model"):
        SimSettings(model="cart_pole", lies=Lies(wheels=(1.0, 2.0, 0.0)))
