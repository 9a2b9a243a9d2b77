from compledger import ClaimDay as ClaimDay
from compledger import RecordedEvent as RecordedEvent
