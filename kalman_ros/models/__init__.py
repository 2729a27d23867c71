"""Dynamics with named states, shared by the filters, the controller and the simulator."""

from kalman_ros.models._bicycle import Bicycle
from kalman_ros.models._cart_pole import CartPole
from kalman_ros.models._linear import LinearModel
from kalman_ros.models._model import Model

__all__ = ["Bicycle", "CartPole", "LinearModel", "Model"]
