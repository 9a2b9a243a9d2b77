from compledger import Token as Token
from compledger import Tokens as Tokens
