"""The Pyomo blocks. Each physical law is written once, here."""

from .arc import Arc
from .build import build_model, fix_pipes
from .consumer import Consumer
from .network import Network
from .node import Node
from .producer import Producer
from .tables import results

__all__ = ["Arc", "Consumer", "Network", "Node", "Producer", "build_model", "fix_pipes", "results"]
