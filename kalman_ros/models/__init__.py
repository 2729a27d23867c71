"""Dynamics with named states, shared by the filters, the controller and the simulator."""

from kalman_ros.models._balancer import Balancer
from kalman_ros.models._bicycle import Bicycle
from kalman_ros.models._bicycle import FreeBicycle as FreeBicycle
from kalman_ros.models._cart_pole import CartPole
from kalman_ros.models._differential_drive import DifferentialDrive
from kalman_ros.models._linear import LinearModel
from kalman_ros.models._model import Model
from kalman_ros.models._registry import MODELS as MODELS
from kalman_ros.models._registry import arguments_of as arguments_of
from kalman_ros.models._registry import construct as construct
from kalman_ros.models._registry import find_class as find_class
from kalman_ros.models._registry import find_model_class as find_model_class
from kalman_ros.models._registry import try_out as try_out
from kalman_ros.models._registry import users_code as users_code

__all__ = ["Balancer", "Bicycle", "CartPole", "DifferentialDrive", "LinearModel", "Model"]
