from compledger import RecordedEvent as RecordedEvent
