from compledger import Segment as Segment
