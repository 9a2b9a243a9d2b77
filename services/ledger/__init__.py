"""The ledger as one object: the Python API, and all that the command line and the server call."""

from compledger.services.ledger.billing import BillingMethods
from compledger.services.ledger.book import BookMethods
from compledger.services.ledger.experience import ExperienceMethods
from compledger.services.ledger.intake import IntakeMethods
from compledger.services.ledger.operations import OperationsMethods
from compledger.services.ledger.pricing import PricingMethods
from compledger.services.ledger.reserving import ReservingMethods


class Ledger(
    ExperienceMethods, PricingMethods, BillingMethods, ReservingMethods, BookMethods, IntakeMethods, OperationsMethods
):
    """A ledger in a SQLite file or a PostgreSQL database. `db` and `today` default to the environment's settings.

    A date is a `date` or `YYYY-MM-DD`, and defaults to the business date. `known_at` is a moment with an offset.
    `actor` is recorded as the sender of events and the runner of bills. It defaults to the system's user name.
    `kafka` names the brokers that billing and `verify` consult. It defaults to the environment's, and "" is none.
    """
