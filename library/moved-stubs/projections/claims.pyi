from compledger import Claim as Claim
