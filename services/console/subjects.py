"""All of the console's routers, subject by subject."""

from compledger.services.console import billing, book, experience, home, intake, pricing, reserving, sign_in

ROUTERS = [
    *sign_in.ROUTERS,
    *home.ROUTERS,
    *intake.ROUTERS,
    *experience.ROUTERS,
    *pricing.ROUTERS,
    *billing.ROUTERS,
    *reserving.ROUTERS,
    *book.ROUTERS,
]
