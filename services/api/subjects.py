"""All of the API's routers, subject by subject."""

from compledger.services.api import billing, book, experience, intake, operations, pricing, reserving

# Where two routes share a path, a 405 names the method of the first. So intake, with POST /events, is before the book.
ROUTERS = [
    *intake.ROUTERS,
    *experience.ROUTERS,
    *pricing.ROUTERS,
    *billing.ROUTERS,
    *reserving.ROUTERS,
    *book.ROUTERS,
    *operations.ROUTERS,
]
