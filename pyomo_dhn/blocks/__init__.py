"""The Pyomo blocks. Each physical law is written once, here."""

from .arc import Arc
from .build import build_model
from .consumer import Consumer
from .fixing import fix_pipes
from .heat_exchanger import HeatExchanger
from .network import Network
from .node import Node
from .producer import Producer
from .pump import Pump
from .storage import Storage
from .tables import results

__all__ = [
    "Arc",
    "Consumer",
    "HeatExchanger",
    "Network",
    "Node",
    "Producer",
    "Pump",
    "Storage",
    "build_model",
    "fix_pipes",
    "results",
]
