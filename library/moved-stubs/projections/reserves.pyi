from compledger import DevelopmentFactor as DevelopmentFactor
from compledger import Reserve as Reserve
from compledger import TriangleCell as TriangleCell
