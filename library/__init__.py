"""compledger: an event-driven policy and claims ledger for workers' compensation.

The public API is the names that `__init__.pyi` lists, and the models in `compledger.events.models`.
"""

import lazy_loader

from compledger import moved

# A name is imported on first use, so that `compledger --help` does not wait for SQLAlchemy or Kafka.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.install()
